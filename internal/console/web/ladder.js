// A ladder diagram: a lane for each party, and a rung for each message.

import {h} from './dom.js';
import {preciseClock, printable, sentence} from './format.js';
import {icon} from './parts.js';

/** @typedef {import('./types.js').Message} Message */

const ORDER = ['CLIENT', 'PARTICIPATING', 'NON_CONTROLLING', 'CONTROLLING', 'PEER'].map(kind => `TRACE_LANE_KIND_${kind}`);
const MOST_CLIENTS = 4;
const STEPS = {ArrowUp: -1, ArrowDown: 1, Home: -Infinity, End: Infinity};

/** @type {(app: import('./types.js').App, lane: import('./types.js').Lane) => string} */
export const laneName = (app, {kind, name = ''}) => kind === ORDER[0] && name.startsWith('sip') ? app.names.of(name) : printable(name);

/** Returns the lanes in order, and the place of each party. The clients of a large group share a lane. */
function lanesOf(messages) {
  const all = [...new Map(messages.flatMap(m => [m.from, m.to]).map(lane => [lane.id, lane])).values()];
  const clients = all.filter(lane => lane.kind === ORDER[0]), folded = clients.length > MOST_CLIENTS ? clients.slice(MOST_CLIENTS - 1) : [];
  const shared = folded.length ? [{id: '', kind: ORDER[0], name: `${folded.length} other clients`}] : [];
  const lanes = [...all.filter(lane => !folded.includes(lane)), ...shared].sort((a, b) => ORDER.indexOf(a.kind) - ORDER.indexOf(b.kind));
  const places = new Map(lanes.map((lane, i) => [lane.id, i]));
  return [lanes, lane => places.get(lane.id) ?? places.get('')];
}

function move(event) {
  const rungs = [...event.currentTarget.querySelectorAll('.rung')], at = rungs.indexOf(event.target);
  if (at < 0 || !(event.key in STEPS)) return;
  event.preventDefault();
  rungs[Math.min(Math.max(at + STEPS[event.key], 0), rungs.length - 1)].focus();
}

/**
 * The ladder is one tab stop, within which the arrow keys move.
 * @type {(app: import('./types.js').App, messages: Message[], chosen: Message | undefined, choose: (m: Message) => void) => import('./dom.js').Content}
 */
export function ladder(app, messages, chosen, choose) {
  const [lanes, placeOf] = lanesOf(messages), percent = n => `${100 * n / lanes.length}%`;
  const stop = messages.find(m => m.id === document.activeElement.dataset.message) ?? (messages.includes(chosen) ? chosen : messages[0]);
  const rung = m => {
    const from = placeOf(m.from), to = placeOf(m.to), {explanation} = m, summary = printable(m.summary);
    const why = explanation && printable(sentence(explanation.refusal?.reason || explanation.meaning || 'refused'));
    return h('button.rung', {
      key: m.id, type: 'button', 'data-message': m.id, tabindex: m === stop ? 0 : -1, 'aria-pressed': m === chosen, onclick: () => choose(m),
      class: explanation ? 'refused' : m.protocol === 'TRACE_PROTOCOL_SIP' ? 'sip' : 'control',
      'aria-label': `${summary}, from ${laneName(app, m.from)} to ${laneName(app, m.to)}${why ? `. Refused: ${why}` : ''}`,
    }, h('time', null, preciseClock(m.time)),
    h('span.span', {style: {backgroundSize: `${percent(1)} 100%`}},
      h('span.arrow', {class: to < from ? 'back' : 'forth', style: {marginLeft: percent(Math.min(from, to) + 0.5), width: percent(Math.abs(to - from) || 0.4)}},
        h('span', null, explanation && icon('refused'), summary)),
      why && h('span.why', null, `Refused: ${why}`)));
  };
  return h('div.ladder', {onkeydown: move, role: 'group', 'aria-label': 'Messages in order'},
    h('div', {style: {minWidth: `${7 + 7 * lanes.length}rem`}},
      h('div.lanes', null, lanes.map(lane => h('div', {key: lane.id}, h('strong', null, laneName(app, lane)), h('small', null, lane.replica ?? lane.address)))),
      messages.map(rung)));
}
