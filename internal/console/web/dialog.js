// The question that comes before a change, and the word that it was made.

import {h, render} from './dom.js';
import {button, problem} from './parts.js';

const NOTICE_TIME = 6000;

/**
 * @typedef {object} Question
 * @property {string} title
 * @property {string} confirm The label of the button that goes ahead.
 * @property {boolean} [destructive] The focus then starts on the way back.
 * @property {() => import('./dom.js').Content} body
 * @property {() => Promise<string>} run Makes the change, and says what was done.
 */

export class Dialog {
  #element = document.querySelector('dialog');
  /** @type {(Question & {busy?: boolean, error?: Error}) | undefined} */
  #question;
  #notice = {text: '', until: 0};
  #app;

  /**
   * @param {import('./types.js').App} app
   * @param {AbortSignal} signal
   */
  constructor(app, signal) {
    this.#app = app;
    this.#element.onclose = () => {
      if (!this.#element.open) this.#question = undefined;
      if (!document.activeElement.closest('#app')) document.querySelector('main')?.focus({preventScroll: true}); // its opener has gone
      app.redraw();
    };
    signal.addEventListener('abort', () => this.#element.close());
  }

  get notice() {
    return this.#notice.until > Date.now() ? this.#notice.text : '';
  }

  /** @param {Question} question */
  ask(question) {
    render(this.#element, null, 'button');
    this.#question = {...question};
    this.draw();
    this.#element.showModal();
  }

  draw() {
    const q = this.#question;
    render(this.#element, q && h('form', {onsubmit: event => this.#submit(event, q)},
      h('h2', {id: 'question'}, q.title),
      q.body(),
      problem(q.error),
      h('footer', null,
        button('Go back', () => this.#element.close(), {autofocus: q.destructive}),
        h('button', {class: q.destructive ? 'danger' : 'primary', 'aria-disabled': Boolean(q.busy)}, q.busy ? 'Working…' : q.confirm))),
    'input, button');
  }

  async #submit(event, q) {
    event.preventDefault();
    if (q.busy) return;
    [q.busy, q.error] = [true, undefined];
    try {
      this.#notice = {text: await q.run(), until: Date.now() + NOTICE_TIME};
      if (q === this.#question) this.#element.close();
    } catch (error) {
      q.error = error;
      if (q !== this.#question) this.#notice = {text: `“${q.confirm}” failed: ${error.message}`, until: Date.now() + 3 * NOTICE_TIME};
    }
    q.busy = false;
    this.#app.live.refresh();
    this.#app.redraw();
  }
}
