// The band of emergencies, imminent perils and alerts above every view.

import {cancelAlert, cancelEmergency} from './actions.js';
import {h} from './dom.js';
import {clock, count, elapsed, position, printable, some, words} from './format.js';
import {Slices} from './paging.js';
import {href, icon, toneOf} from './parts.js';

const TONES = ['emergency', 'alert', 'peril'];

/**
 * An emergency call with an alert is one incident, and so one alarm.
 * @typedef {{emergency?: import('./types.js').Emergency, alert?: import('./types.js').Alert, key: string, tone: string}} Alarm
 */

/**
 * Returns the emergencies and imminent perils, then the other alerts with the newest first.
 * @type {(live: import('./live.js').Live) => Alarm[]}
 */
export function alarmsOf({emergencies, alerts}) {
  const newest = alerts.toSorted((a, b) => Date.parse(b.raiseTime) - Date.parse(a.raiseTime));
  const loose = new Map(newest.map(alert => [`${alert.userId} ${alert.groupId ?? alert.peerId}`, alert]));
  const classed = emergencies.map(emergency => {
    const [caller] = emergency.callerIds ?? [], tone = toneOf(emergency.class) ?? 'emergency';
    const key = `${caller} ${emergency.groupId ?? emergency.pairIds?.find(id => id !== caller)}`;
    const alert = tone === 'emergency' ? loose.get(key) : undefined;
    if (alert) loose.delete(key);
    return {key: tone + key, tone, emergency, alert};
  });
  const alone = [...loose].map(([key, alert]) => ({key, tone: 'alert', alert}));
  return [...classed, ...alone];
}

/** @type {(app: import('./types.js').App, alarm: Alarm) => import('./dom.js').Content} */
function draw(app, {key, tone, emergency, alert}) {
  const {names} = app, users = emergency?.callerIds ?? (alert ? [alert.userId] : []), {groupId} = emergency ?? alert;
  const others = (emergency?.pairIds ?? [alert?.peerId]).filter(id => id !== users[0]);
  const call = groupId && app.live.calls.find(c => c.groupId === groupId);
  const where = groupId ? ['in ', h('a', {href: call ? href('call', call.id) : href('group', groupId)}, names.of(groupId))] : `with ${some(others, 2, names.of)}`;
  return h('article.alarm', {key, class: tone},
    h('div.kind', null, icon(tone), emergency ? words(emergency.class) : 'Alert'),
    h('div.who', null, h('strong', null, some(users, 2, names.of) || 'Unknown user'),
      h('span', null, where, emergency && alert && ', with an alert', alert?.organisation && ` · ${printable(alert.organisation)}`)),
    h('div.where', null, h('strong', null, icon('place'), position(alert?.position ?? emergency?.position)),
      alert?.raiseTime && h('span', null, `Raised ${clock(alert.raiseTime)}, ${elapsed(app.api.now() - Date.parse(alert.raiseTime))} ago`)),
    h('div.tools', null, groupId ? [emergency && cancelEmergency(app, emergency), alert && cancelAlert(app, alert)] : h('span', null, 'Only these users can cancel it')));
}

/**
 * Only a few are drawn at once, so that the view below stays usable. A new one comes first among its kind, and turns the band back to its first page.
 * @type {(app: import('./types.js').App) => (alarms: Alarm[]) => import('./dom.js').Content}
 */
export function alarmBand(app) {
  const slices = new Slices(3);
  let arrivals = new Map(), round = 0;
  return unordered => {
    if (unordered.some(({key}) => !arrivals.has(key))) [slices.page, round] = [0, round + 1];
    arrivals = new Map(unordered.map(({key}) => [key, arrivals.get(key) ?? round]));
    const alarms = unordered.toSorted((a, b) => TONES.indexOf(a.tone) - TONES.indexOf(b.tone) || arrivals.get(b.key) - arrivals.get(a.key));
    const [shown, controls] = slices.of(alarms), [first] = alarms;
    const spoken = first && `${count(alarms.length, 'alarm')}. First: ${app.names.of(first.alert?.userId ?? first.emergency.callerIds?.[0])}`;
    return h('section.alarms', {'aria-label': 'Emergencies and alerts'},
      h('p.unseen', {role: 'alert'}, spoken), shown.map(alarm => draw(app, alarm)),
      controls && h('div.more', null, h('strong', null, count(alarms.length, 'alarm')), controls));
  };
}
