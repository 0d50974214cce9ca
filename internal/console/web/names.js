// Display names, fetched in batches for the IDs that are drawn.

import {printable} from './format.js';
import {Poll} from './poll.js';

const MOST_KEPT = 20_000;
const BATCH = 1000;
const LIFETIME = 60_000;

export class Names {
  /** @type {Map<string, {name?: string, until: number}>} The oldest first. */
  #known = new Map();
  /** @type {Set<string>} */
  #wanted = new Set();
  #suffix;
  #poll;

  /**
   * @param {import('./types.js').App} app
   * @param {AbortSignal} signal
   */
  constructor(app, signal) {
    this.#suffix = `@${app.session.domain}`;
    this.#poll = new Poll(app, signal, LIFETIME, async () => {
      while (this.#wanted.size) {
        const ids = [...this.#wanted].slice(0, BATCH);
        const {displayNames = {}} = await app.api.call('GetDisplayNames', {ids});
        for (const id of ids) this.learn(id, Object.hasOwn(displayNames, id) ? displayNames[id] : undefined);
      }
    });
  }

  /**
   * Returns the display name, or a short form of the ID until that is known.
   * @param {string} [id]
   * @returns {string}
   */
  of = id => {
    if (!id) return '';
    const known = this.#known.get(id);
    if (!(known?.until > Date.now()) && !this.#wanted.has(id) && this.#wanted.size < MOST_KEPT) {
      this.#wanted.add(id);
      this.#poll.wake();
    }
    return printable(known?.name || (id.endsWith(this.#suffix) ? id.slice(0, -this.#suffix.length) : id).replace(/^sips?:/, ''));
  };

  /** @type {(id: string, name?: string) => void} */
  learn(id, name) {
    this.#wanted.delete(id);
    this.#known.delete(id);
    this.#known.set(id, {name, until: Date.now() + LIFETIME});
    if (this.#known.size > MOST_KEPT) this.#known.delete(this.#known.keys().next().value);
  }

  /**
   * Makes an ID of a bare name, as the commands do.
   * @param {string} text
   */
  qualify(text) {
    return /^sips?:/.test(text) ? text : `sip:${text}${text.includes('@') ? '' : this.#suffix}`;
  }

  /** @param {import('./types.js').Call} call */
  ofCall(call) {
    return call.groupId ? this.of(call.groupId) : [call.originatorId, call.calleeId].filter(Boolean).map(this.of).join(' and ');
  }

  /**
   * Says whether an ID or its name holds a text, in either case.
   * @type {(id: string | undefined, search: string) => boolean}
   */
  matches(id, search) {
    return Boolean(id) && `${id}\n${this.of(id)}`.toLowerCase().includes(search.toLowerCase());
  }
}
