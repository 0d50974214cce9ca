// Talk bursts, put together from floor events.

/** How far back bursts are kept, in milliseconds. */
export const HISTORY = 15 * 60_000;
const MOST_IN_LANE = 300;
const MOST_LANES = 2000;

/**
 * @typedef {{userId: string, callId: string, start: number, end?: number, revoked?: boolean}} Burst
 * @typedef {{key: string, groupId?: string, changed: number, bursts: Burst[]}} BurstLane
 */

export class Bursts {
  /** @type {Map<string, BurstLane>} By group, or by call if there is none. The longest silent comes first. */
  lanes = new Map();

  /** @type {(event: import('./types.js').CallEvent, time: number) => void} */
  add({action, callId, groupId, userId}, time) {
    const key = groupId || callId, lane = this.lanes.get(key) ?? {key, groupId, changed: time, bursts: []};
    const last = lane.bursts.at(-1), open = last && !last.end ? last : undefined;
    if (action === 'FLOOR_ACTION_GRANTED') {
      if (open) open.end = time;
      lane.bursts.push({userId, callId, start: time});
      if (lane.bursts.length > MOST_IN_LANE) lane.bursts.shift();
    } else if (open?.callId !== callId) {
      return;
    } else if (action === 'FLOOR_ACTION_REVOKED') {
      open.revoked ||= open.userId === userId;
      return;
    } else if (['FLOOR_ACTION_IDLE', 'CALL_ACTION_ENDED', 'CALL_ACTION_MERGED'].includes(action)) {
      open.end = time;
    } else {
      return;
    }
    lane.changed = time;
    this.lanes.delete(key);
    this.lanes.set(key, lane);
    if (this.lanes.size > MOST_LANES) this.lanes.delete(this.lanes.keys().next().value);
  }

  /**
   * Ends the bursts whose last event was lost, as with a replica that was killed.
   * @type {(calls: import('./types.js').Call[], settled: number, now: number) => void}
   */
  reconcile(calls, settled, now) {
    const talking = new Set(calls.filter(call => call.talkerIds).map(call => call.id));
    for (const lane of this.lanes.values()) {
      const last = lane.bursts.at(-1);
      if (!last.end && last.start < settled && !talking.has(last.callId)) last.end = now;
      if (last.end < now - HISTORY) this.lanes.delete(lane.key);
    }
  }

  /** @param {import('./types.js').Call} call */
  of(call) {
    return this.lanes.get(call.groupId || call.id);
  }
}
