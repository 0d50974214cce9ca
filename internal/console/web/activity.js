// Recent events, each as a line.

import {startTrace} from './actions.js';
import {h} from './dom.js';
import {clock, printable, sentence, words} from './format.js';
import {empty, icon, panel, toneOf} from './parts.js';

/**
 * @type {(event: import('./types.js').SystemEvent, of: (id?: string) => string) => [string, string, string?] | undefined}
 * Returns an icon, a headline and a detail.
 */
function describe({call, floor, emergency, regroup, refusal, admin}, of) {
  const {userId, groupId, reason, action = ''} = call ?? floor ?? emergency ?? refusal ?? regroup ?? {};
  const who = [of(userId), of(groupId)].filter(Boolean).join(' in '), verb = words(action).toLowerCase();
  if (call) return ['step', `${groupId ? of(groupId) : 'Private'} call ${verb}`, reason ? sentence(reason) : userId && `By ${of(userId)}`];
  if (floor) return ['step', `Floor ${verb}: ${who}`, reason && sentence(reason)];
  if (regroup) return ['merge', `Regroup ${of(regroup.regroupId)} ${verb}`, userId && `By ${of(userId)}`];
  if (admin) return ['step', `${admin.subject}: ${admin.method}`, admin.outcome === 'OK' ? admin.target : `Failed: ${admin.error}`];
  if (refusal) {
    const {sipStatus, warning, reason: why = ''} = refusal.refusal ?? {};
    return ['refused', `Refused: ${who || refusal.source}`, `${sentence(why)} ${refusal.method} got ${sipStatus}${warning ? `, warning ${warning}` : ''}.`];
  }
  if (verb !== 'class changed') return [verb === 'alert raised' ? 'alert' : 'good', words(action), who];
  return toneOf(emergency.class) ? [toneOf(emergency.class), words(emergency.class), who] : ['good', 'Back to normal', who];
}

/** @param {import('./types.js').App} app */
export function activity(app) {
  const lines = app.live.activity.map(event => {
    const [kind, headline, detail] = describe(event, app.names.of), refused = event.refusal?.userId;
    return h('li', {key: event.key, class: kind}, icon(kind),
      h('div', null, h('strong', null, printable(headline)), detail && h('small', null, printable(detail))),
      h('div', null, h('time', null, clock(event.time)), refused && startTrace(app, 'user', refused)));
  });
  return panel('Activity', null, lines.length ? h('ol.activity', {tabindex: 0, 'aria-label': 'Recent events'}, lines)
    : empty('Nothing in the last 15 minutes', 'Calls, refusals and operators’ changes are listed here.'));
}
