// The four delays, and the replicas with their load.

import {quantile, total} from '../delays.js';
import {h} from '../dom.js';
import {capital, count, delay, elapsed, number} from '../format.js';
import {badge, heading, named, panel, problem, row, table} from '../parts.js';
import {plot} from '../plot.js';

const KINDS = [
  ['DELAY_KIND_ACCESS', 'Access time', 'From a floor request to its grant'],
  ['DELAY_KIND_END_TO_END_ACCESS', 'End-to-end access', 'From a call’s INVITE until its caller may talk'],
  ['DELAY_KIND_MOUTH_TO_EAR', 'Mouth-to-ear', 'A voice packet’s time through one service'],
  ['DELAY_KIND_LATE_ENTRY', 'Late call entry', 'From joining a call until speech is sent'],
];

function delayPanel({delays, api}, [kind, title, meaning]) {
  const recent = delays.recent(kind), shown = total(recent) ? recent : delays.overall.get(kind), n = total(shown);
  const figure = (q, style, label) => h('div', null, h('strong', null, n ? delay(quantile(shown, q)) : '–'), h('span', {class: style}, label));
  return panel(title, null, h('div.body', null, h('small', null, meaning),
    h('div.figures', null, figure(0.5, 'median', '● median'), figure(0.95, 'tail', '▲ 95%')),
    h('small', null, `${count(n, 'sample')} ${total(recent) ? 'in the plot' : 'since the replicas started'}`), plot(delays.samples, kind, api.now())));
}

function replicaRow({key, service, name, address, draining, load, cpu}) {
  const state = !load ? badge('No answer', 'emergency') : draining ? badge('Draining', 'peril') : badge('Serving', 'good');
  return row(key, h('strong', null, capital(service)), named(name, address ?? ''), state,
    load && number(load.calls), load && service === 'participating' && number(load.clients),
    cpu !== undefined && h('div.pick', null, h('meter', {value: cpu.toFixed(3), 'aria-hidden': true}), `${Math.round(100 * cpu)}%`),
    load && `${number(Math.round(Number(load.memoryBytes ?? 0) / 2 ** 20))} MiB`, load && elapsed(Date.parse(load.time) - Date.parse(load.startTime)));
}

/** @type {import('../types.js').View} */
export function systemView(app) {
  app.delays.poll.wake();
  return () => [
    heading('Delays and load', h('p.muted', null, 'Delays are the servers’ share only, without radio networks and handsets.')),
    !app.live.staleness() && problem(app.delays.poll.error),
    h('div.plots', null, KINDS.map(kind => delayPanel(app, kind))),
    panel('Replicas', null, table(['Service', 'Replica', 'State', 'Calls or legs', 'Clients', 'CPU, of one core', 'Memory', 'Up for'], app.delays.replicas.map(replicaRow))),
  ];
}
