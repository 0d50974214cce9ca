// Small pieces that several views draw.

import {h} from './dom.js';
import {capital, printable, sentence, words} from './format.js';

/** @typedef {import('./dom.js').Content} Content */

const ICONS = {
  emergency: 'M12 3 2 20h20zM12 10v4M12 17v.1',
  peril: 'M12 2 2 12l10 10 10-10zM12 8v5M12 16v.1',
  alert: 'M6 17v-6a6 6 0 0 1 12 0v6l2 2H4zM10 22h4',
  talking: 'M4 10v4M8 7v10M12 3v18M16 8v8M20 10v4',
  idle: 'M4 12h.1M8 12h.1M12 12h.1M16 12h.1M20 12h.1',
  place: 'M12 22s7-7 7-12a7 7 0 0 0-14 0c0 5 7 12 7 12zM12 8a2 2 0 1 0 0 4 2 2 0 0 0 0-4',
  refused: 'M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M6 6l12 12',
  good: 'M4 13l5 5L20 7',
  merge: 'M3 5h4l7 7h7M3 19h4l7-7M18 9l3 3-3 3',
  step: 'M9 6l6 6-6 6',
};

/** @param {keyof typeof ICONS} name */
export const icon = name => h('svg.icon', {viewBox: '0 0 24 24', 'aria-hidden': true}, h('path', {d: ICONS[name]}));

/** @type {(view: string, id?: string) => string} */
export const href = (view, id) => `#/${view}${id ? `/${encodeURIComponent(id)}` : ''}`;

/** @type {(label: Content, onclick: () => void, props?: Record<string, unknown>) => Content} */
export const button = (label, onclick, props) => h('button', {type: 'button', onclick, ...props}, label);

/** @type {(text: string, tone?: string) => Content} */
export const badge = (text, tone) => h('span.badge', {class: tone}, text);

/** @type {(title: string, hint?: Content) => Content} */
export const empty = (title, hint) => h('div.empty', null, h('strong', null, title), hint && h('p', null, hint));

/** @type {(title: Content, ...tools: Content[]) => Content} */
export const heading = (title, ...tools) => h('div.heading', null, h('h1', null, title), tools);

/** @type {(title: string, tools: Content, ...body: Content[]) => Content} */
export const panel = (title, tools, ...body) => h('section.panel', {'aria-label': title}, h('header', null, h('h2', null, title), tools), body);

/** @type {(columns: string[], rows: Content[]) => Content} */
export const table = (columns, rows) => h('div.scroll', null,
  h('table', null, h('thead', null, h('tr', null, columns.map(c => h('th', {scope: 'col'}, c)))), h('tbody', null, rows)));

/** @type {(key: string, ...cells: Content[]) => Content} */
export const row = (key, ...cells) => h('tr', {key}, cells.map(cell => h('td', null, cell)));

/** @type {(name: Content, id: string) => Content} */
export const named = (name, id) => [h('strong', null, name), h('small', null, printable(id))];

/** @type {(label: string, onsearch: (text: string) => void) => Content} */
export const searchBox = (label, onsearch) =>
  h('input', {type: 'search', placeholder: label, 'aria-label': label, maxlength: 200, oninput: event => onsearch(event.target.value.trim())});

/** @type {(pairs: [string, Content][]) => Content} */
export const facts = pairs => h('dl', null, pairs.map(([term, value]) => value && h('div', null, h('dt', null, term), h('dd', null, value))));

/**
 * The class that styles a call's urgency, which is also the name of its icon.
 * @param {string} [callClass]
 */
export const toneOf = callClass => ({CALL_CLASS_EMERGENCY: 'emergency', CALL_CLASS_IMMINENT_PERIL: 'peril'})[callClass];

/** @param {import('./types.js').Call} call */
export const callBadges = call => [
  toneOf(call.class) && badge(words(call.class), toneOf(call.class)),
  call.broadcast && badge('Broadcast'),
  call.constituentGroupIds ? badge('Regroup') : call.type && call.type !== 'CALL_TYPE_PREARRANGED' && badge(words(call.type)),
];

/** @type {(explanation: import('./types.js').Explanation, otherwise?: string) => Content} */
export function explained({refusal = {}, meaning, decidedBy}, otherwise = 'the request was refused') {
  const {sipStatus, warning, warningText = '', clause, reason} = refusal;
  return h('div.problem', null,
    h('strong', null, icon('refused'), printable(sentence(meaning || reason || otherwise))),
    facts([
      ['In this case', meaning && reason && printable(capital(reason))],
      ['Decided by', decidedBy],
      ['SIP status', sipStatus],
      ['Warning', warning && printable(`${warning} ${warningText}`)],
      ['Clause', clause && (/^\d/.test(clause) ? `TS 24.379 ${clause}` : clause)],
    ]));
}

/** @param {import('./api.js').Problem} [error] */
export const problem = error => error && h('div', {role: 'alert'}, explained({refusal: error.refusal}, error.message));
