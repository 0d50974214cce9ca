// Signs in, puts the parts together, and draws the page whenever something has changed.

import {Api, Problem} from './api.js';
import {Delays} from './delays.js';
import {Dialog} from './dialog.js';
import {render} from './dom.js';
import {Live} from './live.js';
import {Names} from './names.js';
import {shell} from './shell.js';
import {signInPage} from './signin.js';

// However many events arrive, the page is drawn at most this often.
const FRAME = 200;
const TICK = 500;
const RETRY = 2000;

class Page {
  #api = new Api(() => this.#running && this.#enter(this.#api.session('GET'), new Problem({message: 'the session has ended: sign in again'})));
  /** @type {AbortController | undefined} */
  #running;
  #draw = () => {};
  #timer;

  start() {
    for (const type of ['click', 'input', 'change', 'submit', 'hashchange']) addEventListener(type, () => this.#redraw(0));
    setInterval(() => this.#redraw(), TICK);
    addEventListener('hashchange', () => this.#takeLink());
    this.#show(() => signInPage());
    if (!this.#takeLink()) this.#enter(this.#api.session('GET'));
  }

  /** The token leaves the address bar and the history before anything else happens. */
  #takeLink() {
    const token = new URLSearchParams(location.hash.slice(1)).get('token');
    if (!token) return false;
    history.replaceState(null, '', location.pathname);
    this.#signIn(token);
    return true;
  }

  #signIn(token) {
    this.#stop();
    this.#enter(this.#api.session('POST', {token}));
  }

  async #signOut() {
    try {
      await this.#enter(await this.#api.session('DELETE'));
    } catch (error) {
      alert(`You are still signed in: ${error.message}.`);
    }
  }

  /** Shows what the answer about the session calls for. After a failure it asks again, and keeps the reason. */
  async #enter(answer, why) {
    let session;
    try {
      session = await answer;
    } catch (error) {
      const lost = error.code === 'UNAVAILABLE';
      if (this.#running) return; // it says that it is stale, and the next refusal leads here again
      if (lost) this.#show(() => signInPage(undefined, error));
      setTimeout(() => this.#running || this.#enter(this.#api.session('GET'), lost ? why : error), lost ? RETRY : 0);
      return;
    }
    if (!session.signedIn) {
      this.#stop();
      document.title = 'Sign in · mcptt console';
      this.#show(() => signInPage(session, why, token => this.#signIn(token)));
    } else if (!this.#running) {
      this.#run(session);
    }
  }

  #run(session) {
    const {signal} = this.#running = new AbortController();
    const app = {session, api: this.#api, redraw: () => this.#redraw()};
    Object.assign(app, {names: new Names(app, signal), live: new Live(app, signal), delays: new Delays(app, signal), dialog: new Dialog(app, signal)});
    const draw = shell(app, signal, () => this.#signOut());
    this.#show(() => {
      app.dialog.draw();
      return draw();
    });
  }

  #stop() {
    this.#running?.abort();
    this.#running = undefined;
  }

  #show(content) {
    this.#draw = () => render(document.getElementById('app'), content(), 'input[name=token], main[tabindex]');
    this.#redraw(0);
  }

  #redraw(wait = FRAME) {
    if (this.#timer && wait) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#draw();
    }, wait);
  }
}

new Page().start();
