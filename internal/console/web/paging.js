// Search and pages, over a list that the server keeps or one that the page has.

import {h} from './dom.js';
import {number} from './format.js';
import {button} from './parts.js';
import {Poll} from './poll.js';

/** A button that does nothing stays focusable, or the keyboard would lose its place on the last page. */
function controls(label, back, forth) {
  const step = (text, go) => button(text, go, {'aria-disabled': !go});
  return (back || forth) && h('div.pager', null, h('span', null, label), step('Previous', back), step('Next', forth));
}

/** Pages of a list that the page has. */
export class Slices {
  page = 0;
  search = '';

  /** @param {number} size */
  constructor(size) {
    this.size = size;
  }

  /** @param {string} text */
  find = text => {
    [this.search, this.page] = [text, 0];
  };

  /**
   * @template T
   * @param {T[]} all
   * @returns {[T[], import('./dom.js').Content]} The page's entries, and its controls.
   */
  of(all) {
    const last = Math.max(0, Math.ceil(all.length / this.size) - 1), page = Math.min(this.page, last);
    const from = page * this.size, shown = all.slice(from, from + this.size);
    const label = `${number(from + 1)}–${number(from + shown.length)} of ${number(all.length)}`;
    return [shown, controls(label, page > 0 && (() => { this.page = page - 1; }), page < last && (() => { this.page = page + 1; }))];
  }
}

/** Pages of a list that the server keeps. The page that is shown stays current. */
export class Pages {
  /** @type {object[] | undefined} */
  entries;
  search = '';
  #tokens = [];
  #next;

  /**
   * @param {import('./types.js').App} app
   * @param {AbortSignal} signal
   * @param {string} method
   * @param {string} field
   * @param {object} [filter]
   */
  constructor(app, signal, method, field, filter) {
    this.poll = new Poll(app, signal, 4000, async () => {
      const tokens = this.#tokens;
      const page = await app.api.call(method, {...filter, pageSize: 25, pageToken: tokens.at(-1), search: this.search || undefined});
      if (tokens === this.#tokens) [this.entries, this.#next] = [page[field] ?? [], page.nextPageToken];
    });
  }

  /** @param {string} text */
  find = text => {
    this.search = text;
    this.#go([]);
  };

  controls() {
    const tokens = this.#tokens, next = this.#next;
    return controls(`Page ${tokens.length + 1}`, tokens.length > 0 && (() => this.#go(tokens.slice(0, -1))), next && (() => this.#go([...tokens, next])));
  }

  #go(tokens) {
    [this.#tokens, this.#next] = [tokens, undefined];
    this.poll.wake();
  }
}
