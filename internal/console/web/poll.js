// Repeats work at a pace that the server can bear.

import {Problem} from './api.js';

const SHORTEST_REST = 250;
const LONGEST_REST = 3000;
const RETRY = 1000;

/** @param {number} ms */
export const sleep = ms => new Promise(resolve => setTimeout(resolve, ms));

/** Runs a load at an interval, and sooner when woken. Any number of wakes cost one load, and loads never overlap. */
export class Poll {
  /** @type {Problem | undefined} Why the last load failed. */
  error;
  /** When the last load that worked began, by the server's clock, or 0. */
  loadedAt = 0;
  #wake = () => {};

  /**
   * @param {import('./types.js').App} app
   * @param {AbortSignal} signal
   * @param {number} interval
   * @param {() => Promise<void>} load
   */
  constructor(app, signal, interval, load) {
    queueMicrotask(() => this.#run(app, signal, interval, load));
  }

  wake() {
    this.#wake();
  }

  async #run(app, signal, interval, load) {
    while (!signal.aborted) {
      const woken = new Promise(resolve => { this.#wake = resolve; }), began = app.api.now(), timed = performance.now();
      try {
        await load();
        [this.error, this.loadedAt] = [undefined, began];
      } catch (error) {
        this.error = error;
        if (!(error instanceof Problem)) reportError(error);
      }
      app.redraw();
      // A slow answer means a busy server, which then gets a longer rest.
      const rest = Math.min(Math.max(SHORTEST_REST, 2 * (performance.now() - timed)), LONGEST_REST);
      await Promise.all([sleep(rest), Promise.race([woken, sleep(this.error ? RETRY : interval)])]);
    }
  }
}
