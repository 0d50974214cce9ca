// Talk bursts along a time axis.

import {h} from './dom.js';
import {clock, count, elapsed} from './format.js';
import {button, empty, panel} from './parts.js';

const MINUTES = [1, 5, 15];

/** @typedef {{key: string, label: string, bursts: import('./bursts.js').Burst[]}} TimelineRow */

/**
 * Returns what draws the panel. That is given a function, which returns the rows that have a burst since a time.
 * @type {(app: import('./types.js').App) => (rowsSince: (from: number) => TimelineRow[]) => import('./dom.js').Content}
 */
export function timeline(app) {
  let minutes = MINUTES[0];
  return rowsSince => {
    const now = app.live.now(), span = minutes * 60_000, from = now - span, rows = rowsSince(from);
    const percent = ms => `${(100 * ms / span).toFixed(2)}%`;
    const bar = ({userId, start, end, revoked}, label) => {
      const left = Math.max(start, from), length = Math.max(0, Math.min(end ?? now, now) - left), name = app.names.of(userId);
      const told = `${name} at ${clock(start)} for ${elapsed((end ?? now) - start)}${revoked ? ', revoked' : ''}${end ? '' : ', still talking'}`;
      return h('span.burst', {
        key: `${start}${userId}`, class: `${end ? '' : 'open'} ${revoked ? 'revoked' : ''}`, role: 'listitem', title: told, 'aria-label': told,
        style: {right: percent(Math.max(0, now - left - length)), width: percent(length)},
      }, length > span / 24 && h('span', null, name === label ? `${Math.round(((end ?? now) - start) / 1000)} s` : name));
    };
    const choice = n => button(`${n} min`, () => { minutes = n; }, {'aria-pressed': n === minutes});
    return panel('Talk bursts', h('div.choices', null, MINUTES.map(choice)), rows.length === 0
      ? empty(`Nobody has talked in the last ${minutes === 1 ? 'minute' : count(minutes, 'minute')}`)
      : h('div.timeline', null,
        rows.map(({key, label, bursts}) => h('div.lane', {key}, h('span.label', null, label),
          h('div.track', {role: 'list', 'aria-label': label}, bursts.filter(b => !(b.end < from)).map(b => bar(b, label))))),
        h('div.lane', {'aria-hidden': true}, h('span'), h('div.axis', null, [4, 3, 2, 1, 0].map(i => h('span', null, i ? `−${elapsed(span * i / 4)}` : 'now'))))));
  };
}
