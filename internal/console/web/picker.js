// A field that finds one user or group among thousands.

import {Problem} from './api.js';
import {h} from './dom.js';
import {badge, named, problem, searchBox} from './parts.js';

const MOST_SHOWN = 5;
const TYPING_PAUSE = 150;

/** @typedef {{id: string, displayName?: string, preconfiguredGroupUseOnly?: boolean}} Choice */

const groups = async (api, search, pageSize) => (await api.call('ListGroups', {search, pageSize})).groups?.map(entry => entry.group) ?? [];

/** @type {Record<string, (api: import('./api.js').Api, search: string) => Promise<Choice[]>>} */
const FINDERS = {
  user: async (api, search) => (await api.call('ListSignedOnUsers', {search, pageSize: MOST_SHOWN + 1})).users ?? [],
  group: async (api, search) => (await groups(api, search, 50)).filter(g => !g.preconfiguredGroupUseOnly),
  template: async (api, search) => (await groups(api, search, 1000)).sort((a, b) => !a.preconfiguredGroupUseOnly - !b.preconfiguredGroupUseOnly),
};

export class Picker {
  /** @type {Choice[]} */
  #choices = [];
  #search = '';
  #chosen;
  #error;
  #timer;

  /**
   * @param {import('./types.js').App} app
   * @param {'user' | 'group' | 'template'} kind
   * @param {string} label
   */
  constructor(app, kind, label) {
    Object.assign(this, {app, kind, label});
    this.#find('');
  }

  /** Returns the ID that was picked, or throws. */
  value() {
    if (!this.#chosen) throw new Problem({message: `choose a ${this.kind === 'user' ? 'user' : 'group'} from the list`});
    return this.#chosen;
  }

  draw() {
    const type = text => {
      [this.#search, this.#chosen] = [text, undefined];
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#find(text), TYPING_PAUSE);
    };
    return h('fieldset.picker', {key: this.kind}, h('legend', null, this.label), searchBox('Search by name or ID', type), problem(this.#error),
      this.#choices.slice(0, MOST_SHOWN).map(({id, preconfiguredGroupUseOnly, unlisted}) => h('label', {key: id},
        h('input', {type: 'radio', name: this.kind, checked: id === this.#chosen, onchange: () => { this.#chosen = id; }}),
        h('span', null, named(this.app.names.of(id), id)), preconfiguredGroupUseOnly && badge('For regroups'), unlisted && badge('As typed'))),
      this.#choices.length > MOST_SHOWN && h('small', null, 'Type to find others.'));
  }

  async #find(search) {
    let choices = [], error;
    try {
      choices = await FINDERS[this.kind](this.app.api, search);
    } catch (failure) {
      error = failure;
    }
    if (search !== this.#search) return;
    for (const {id, displayName} of choices) this.app.names.learn(id, displayName);
    const typed = /^\S+$/.test(search) && this.app.names.qualify(search), exact = choices.find(({id}) => id === typed);
    const [only] = !typed && (choices.length === 1 || choices[0]?.preconfiguredGroupUseOnly) ? choices : [];
    if (exact) choices = [exact, ...choices.filter(choice => choice !== exact)];
    // Users who cannot sign on, and the groups of partners, are in no list.
    else if (typed) choices.splice(MOST_SHOWN - 1, 0, {id: typed, unlisted: true});
    const clicked = choices.slice(0, MOST_SHOWN).find(({id}) => id === this.#chosen);
    [this.#choices, this.#error, this.#chosen] = [choices, error, (clicked ?? exact ?? only)?.id];
    this.app.redraw();
  }
}
