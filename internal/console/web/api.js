// Requests to the console's server, which carries them to the admin and trace services.

const HEADERS = {'Content-Type': 'application/json', 'X-Mcptt-Console': '1'};
const READ_TIMEOUT = 10_000;
// The server works on a change for up to 30 s.
const CHANGE_TIMEOUT = 35_000;
// Two missed heartbeats.
const SILENCE = 12_000;
const MOST_PAGES = 5;

/** A request that failed, with its gRPC code by name. */
export class Problem extends Error {
  /** @param {{code?: string, message?: string, refusal?: import('./types.js').Refusal}} told */
  constructor({code = 'UNAVAILABLE', message = 'the server does not answer', refusal} = {}) {
    super(code === 'CANCELLED' ? 'the server is stopping' : message);
    this.code = code;
    this.refusal = refusal;
  }
}

/** Turns the network's failure, or a proxy's error page, into a Problem. */
function unreachable(error) {
  throw error instanceof Problem ? error : new Problem();
}

export class Api {
  #skew = 0;
  /** @type {Promise<import('./types.js').Session> | undefined} */
  #asking;
  #turn = Promise.resolve();

  /** @param {() => void} onExpired Is called when the session no longer holds. */
  constructor(onExpired) {
    this.onExpired = onExpired;
  }

  /** The server's time in milliseconds. A wall display's own clock may be far out. */
  now() {
    return Date.now() + this.#skew;
  }

  /**
   * A GET renews the session if that is due, and a refresh token may work only once. So callers share one.
   * @param {'GET' | 'POST' | 'DELETE'} method
   * @param {{token: string}} [body]
   * @returns {Promise<import('./types.js').Session>}
   */
  session(method, body) {
    if (method !== 'GET') return this.#inTurn(method, body);
    return this.#asking ??= this.#inTurn(method).finally(() => { this.#asking = undefined; });
  }

  /** Each answer can set the cookies, so one request waits for another: in all tabs, where the browser has locks. */
  #inTurn(method, body) {
    const send = () => this.#fetch(method, 'session', body, AbortSignal.timeout(READ_TIMEOUT)).then(r => r.json());
    const answer = this.#turn.then(() => navigator.locks?.request('mcptt-session', send) ?? send()).catch(unreachable);
    this.#turn = answer.catch(() => {}); // its caller is told
    return answer;
  }

  /**
   * Calls a method of AdminService or TraceService.
   * @param {string} method
   * @param {object} [request]
   */
  call(method, request = {}) {
    const timeout = /^(List|Get)/.test(method) ? READ_TIMEOUT : CHANGE_TIMEOUT;
    return this.#open(method, request, AbortSignal.timeout(timeout)).then(r => r.json()).catch(unreachable);
  }

  /**
   * Returns the entries of a list's first five pages of 1,000.
   * @param {string} method
   * @param {string} field
   */
  async list(method, field) {
    const entries = [];
    for (let n = 0, pageToken; n < MOST_PAGES && (n === 0 || pageToken); n++) {
      const page = await this.call(method, {pageSize: 1000, pageToken});
      entries.push(...page[field] ?? []);
      pageToken = page.nextPageToken;
    }
    return entries;
  }

  /**
   * Hands over a stream's responses until it ends. It throws if the stream breaks or falls silent.
   * @param {string} method
   * @param {object} request
   * @param {AbortSignal} signal
   * @param {(response: object) => void} onResponse
   */
  async stream(method, request, signal, onResponse) {
    const own = new AbortController(), abort = () => own.abort();
    let watchdog = setTimeout(abort, SILENCE), rest = '';
    try {
      const response = await this.#open(method, request, AbortSignal.any([signal, own.signal])).catch(unreachable);
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let part; !(part = await reader.read().catch(unreachable)).done;) {
        clearTimeout(watchdog);
        watchdog = setTimeout(abort, SILENCE);
        const lines = (rest + part.value).split('\n');
        rest = lines.pop();
        for (const {result, error} of lines.filter(Boolean).map(line => JSON.parse(line))) {
          if (error) throw new Problem(error);
          onResponse(result);
        }
      }
    } finally {
      clearTimeout(watchdog);
      abort();
    }
  }

  async #open(method, request, signal, retried = false) {
    try {
      return await this.#fetch('POST', `api/${method.includes('Trace') ? 'Trace' : 'Admin'}Service/${method}`, request, signal);
    } catch (error) {
      if (error.code !== 'UNAUTHENTICATED') throw error;
      // The request was refused before it did anything, so a change can be sent again too.
      if (!retried && (await this.session('GET')).signedIn) return this.#open(method, request, signal, true);
      this.onExpired();
      throw error;
    }
  }

  async #fetch(method, path, body, signal) {
    const sent = Date.now();
    const response = await fetch(path, {method, headers: HEADERS, body: JSON.stringify(body), signal});
    if (!response.ok) throw new Problem(await response.json());
    // The header has whole seconds, so the skew moves only as far as it must to agree with it.
    const date = Date.parse(response.headers.get('Date'));
    if (date) this.#skew = Math.min(Math.max(this.#skew, date - Date.now()), date + 1000 - sent);
    return response;
  }
}
