// The system's present state. Lists are the truth; events say when to fetch them again, and fill the timeline and the activity.

import {Bursts, HISTORY} from './bursts.js';
import {Poll, sleep} from './poll.js';

const STALE_AFTER = 12_000;
// A listed call is a moment behind its floor, so an event that is this recent wins.
const LIST_LAG = 1000;
const MOST_ACTIVITY = 40;

export class Live {
  /** @type {import('./types.js').Call[]} */
  calls = [];
  /** @type {import('./types.js').Emergency[]} */
  emergencies = [];
  /** @type {import('./types.js').Alert[]} */
  alerts = [];
  /** @type {import('./types.js').Regroup[]} */
  regroups = [];
  /** @type {(import('./types.js').SystemEvent & {key: string})[]} The newest first. */
  activity = [];
  bursts = new Bursts();
  /** @type {Error | undefined} Why no events arrive. */
  eventsError;
  #api;
  #polls;

  /**
   * @param {import('./types.js').App} app
   * @param {AbortSignal} signal
   */
  constructor(app, signal) {
    const api = this.#api = app.api;
    this.#polls = {
      // Alarms have a poll of their own, so that a long list of calls never holds one up.
      alarms: new Poll(app, signal, 3000, async () => {
        [this.emergencies, this.alerts] = await Promise.all([api.list('ListEmergencies', 'emergencies'), api.list('ListAlerts', 'alerts')]);
      }),
      calls: new Poll(app, signal, 1500, async () => {
        const asked = api.now();
        this.calls = await api.list('ListCalls', 'calls');
        this.bursts.reconcile(this.calls, asked - LIST_LAG, api.now());
      }),
      regroups: new Poll(app, signal, 10_000, async () => { this.regroups = await api.list('ListRegroups', 'regroups'); }),
    };
    this.#watch(app, signal);
  }

  /** When the calls and alarms were last both right, or 0 before they have been fetched. */
  get asOf() {
    return Math.min(this.#polls.alarms.loadedAt, this.#polls.calls.loadedAt);
  }

  /** @returns {string | undefined} Why what is shown may be out of date. */
  staleness() {
    const error = this.#polls.alarms.error ?? this.#polls.calls.error;
    return error?.message ?? (this.asOf && this.#api.now() - this.asOf > STALE_AFTER ? 'the server is slow to answer' : undefined);
  }

  /** The time at which to draw: it stands still while the state is stale. */
  now() {
    return this.staleness() && this.asOf || this.#api.now();
  }

  refresh() {
    for (const poll of Object.values(this.#polls)) poll.wake();
  }

  /**
   * @param {import('./types.js').Call} call
   * @returns {{talkers: string[], queue: string[], since?: number}}
   */
  floorOf(call) {
    const lane = this.bursts.of(call), going = lane?.bursts.filter(b => b.callId === call.id && !b.end) ?? [], open = going.at(-1);
    let talkers = call.talkerIds ?? [];
    if (lane?.changed > this.#polls.calls.loadedAt - LIST_LAG && !talkers.includes(open?.userId)) talkers = going.map(b => b.userId);
    const queue = (call.queuedIds ?? []).filter(id => !talkers.includes(id));
    return {talkers, queue, since: talkers.includes(open?.userId) ? open.start : undefined};
  }

  async #watch(app, signal) {
    for (let cursor; !signal.aborted; await sleep(1000 + 1000 * Math.random())) {
      try {
        await app.api.stream('WatchEvents', cursor ? {cursor} : {fromOldest: true}, signal, response => {
          if (this.eventsError || response.gap) this.refresh();
          [cursor, this.eventsError] = [response.cursor, undefined];
          if (response.event) this.#take(response.event, cursor);
          app.redraw();
        });
      } catch (error) {
        if (error.code === 'INVALID_ARGUMENT') cursor = undefined; // another system now has this address
        this.eventsError = error;
        this.refresh();
        app.redraw();
      }
    }
  }

  /** @type {(event: import('./types.js').SystemEvent, key: string) => void} */
  #take(event, key) {
    const time = Date.parse(event.time), step = event.floor ?? event.call;
    if (time < this.#api.now() - HISTORY) return;
    if (step) this.bursts.add(step, time);
    if (step || event.emergency) this.#polls.calls.wake();
    if (event.emergency) this.#polls.alarms.wake();
    if (event.regroup) this.#polls.regroups.wake();
    if (event.emergency || event.regroup || event.refusal || event.admin || /BEGAN|ENDED|ADOPTED|MERGED|REVOKED|DENIED/.test(step?.action)) {
      this.activity = [{...event, key}, ...this.activity.slice(0, MOST_ACTIVITY - 1)];
    }
  }
}
