// Talk bursts, put together from floor events.

/** How far back bursts are kept, in milliseconds. */
export const HISTORY = 15 * 60_000;
const MOST_IN_LANE = 300;
const MOST_LANES = 2000;

/**
 * @typedef {{userId: string, callId: string, start: number, end?: number, revoked?: boolean, followed?: boolean}} Burst
 *   A followed burst was ended only by a grant to somebody else.
 * @typedef {{key: string, groupId?: string, changed: number, bursts: Burst[], shared?: string}} BurstLane
 *   shared is the call that has been listed with several talkers.
 */

export class Bursts {
  /** @type {Map<string, BurstLane>} By group, or by call if there is none. The longest silent comes first. */
  lanes = new Map();

  /** @type {(event: import('./types.js').CallEvent, time: number) => void} */
  add({action, callId, groupId, userId}, time) {
    const key = groupId || callId, lane = this.lanes.get(key) ?? {key, groupId, changed: time, bursts: []};
    // An end that reconcile has guessed gives way to an earlier event.
    const open = lane.bursts.filter(burst => burst.callId === callId && !(burst.end <= time));
    if (action === 'FLOOR_ACTION_GRANTED') {
      // No event tells of a release while the floor stays taken. So a grant is a handover, until a list shows otherwise.
      for (const burst of open) {
        if (burst.userId === userId || lane.shared !== callId) [burst.end, burst.followed] = [time, burst.userId !== userId];
      }
      lane.bursts.push({userId, callId, start: time});
      if (lane.bursts.length > MOST_IN_LANE) lane.bursts.shift();
    } else if (action === 'FLOOR_ACTION_REVOKED') {
      for (const burst of open) burst.revoked ||= burst.userId === userId;
      return;
    } else if (open.length > 0 && ['FLOOR_ACTION_IDLE', 'CALL_ACTION_ENDED', 'CALL_ACTION_MERGED'].includes(action)) {
      for (const burst of open) burst.end = time;
    } else {
      return;
    }
    lane.changed = time;
    this.lanes.delete(key);
    this.lanes.set(key, lane);
    if (this.lanes.size > MOST_LANES) this.lanes.delete(this.lanes.keys().next().value);
  }

  /**
   * Leaves open the bursts of those who are listed as talking, and no others. The list may not know of events since settled.
   * @type {(calls: import('./types.js').Call[], settled: number, now: number) => void}
   */
  reconcile(calls, settled, now) {
    const talking = new Map(calls.map(call => [call.id, call.talkerIds ?? []]));
    for (const lane of this.lanes.values()) {
      const {callId} = lane.bursts.at(-1), talkers = talking.get(callId) ?? [];
      if (talkers.length > 1) lane.shared = callId;
      for (const userId of talkers) {
        const burst = lane.bursts.findLast(b => b.userId === userId && b.callId === callId);
        if (burst?.followed && (talkers.length > 1 || burst.end < settled)) [burst.end, burst.followed] = [undefined, false];
      }
      for (const burst of lane.bursts) {
        if (!burst.end && burst.start < settled && !talking.get(burst.callId)?.includes(burst.userId)) burst.end = now;
      }
      if (lane.bursts.every(burst => burst.end < now - HISTORY)) this.lanes.delete(lane.key);
    }
  }

  /** @param {import('./types.js').Call} call */
  of(call) {
    return this.lanes.get(call.groupId || call.id);
  }
}
