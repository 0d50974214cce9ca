// The list of traces, and one trace as a ladder with a message beside it.

import {startTrace, stopTrace} from '../actions.js';
import {h} from '../dom.js';
import {clock, count, elapsed, preciseClock, printable, sentence} from '../format.js';
import {ladder, laneName} from '../ladder.js';
import {Slices} from '../paging.js';
import {badge, button, empty, explained, facts, heading, href, panel, problem, row, searchBox, table} from '../parts.js';
import {Poll, sleep} from '../poll.js';

const MOST_MESSAGES = 10_000;

function subject({names, live}, {userId, groupId, callId}) {
  const call = callId && live.calls.find(c => c.id === callId);
  return userId ? `User ${names.of(userId)}` : groupId ? `Group ${names.of(groupId)}` : call ? `Call of ${names.ofCall(call)}` : `Call ${callId}`;
}

const progress = (app, trace) => trace.running ? badge(`Recording, ${elapsed(Date.parse(trace.endTime) - app.api.now())} left`, 'good') : badge(`Ended ${clock(trace.endTime)}`);

function listView(app, signal) {
  let traces;
  const poll = new Poll(app, signal, 3000, async () => { traces = (await app.api.call('ListTraces')).traces ?? []; });
  const hint = app.session.canWrite ? 'Start one, then have the handset try again. Each message is drawn, and each refusal is explained.'
    : 'An operator who may make changes can start one. You can then read it here.';
  return () => [
    heading('Traces', h('div.tools', null, startTrace(app, 'user'), startTrace(app, 'group'))),
    !app.live.staleness() && problem(poll.error),
    traces && h('div.panel', null, traces.length === 0 ? empty('There are no traces', hint) : table(['Of', 'State', 'Began', 'By', 'Actions'], traces.map(t => row(t.traceId,
      h('a', {href: href('trace', t.traceId)}, h('strong', null, subject(app, t))), progress(app, t), clock(t.startTime), app.names.of(t.startedBy),
      h('div.tools', null, t.running && stopTrace(app, t.traceId, () => poll.wake())))))),
  ];
}

/** Fills the recording, and watches again after a break. */
async function follow(app, signal, traceId, recording) {
  const take = ({trace, message, notice}) => {
    recording.error = undefined;
    if (trace) recording.trace = trace;
    if (notice) recording.notices.add(notice);
    if (message && recording.messages.size >= MOST_MESSAGES) recording.notices.add(`the page keeps only the first ${count(MOST_MESSAGES, 'message')}`);
    else if (message && !recording.messages.has(message.id)) recording.messages.set(message.id, message);
    app.redraw();
  };
  for (; !signal.aborted; await sleep(1500)) {
    try {
      await app.api.stream('WatchTrace', {traceId}, signal, take);
      if (recording.trace && !recording.trace.running) return;
    } catch (error) {
      recording.error = error;
      if (['NOT_FOUND', 'INVALID_ARGUMENT'].includes(error.code)) return;
    }
  }
}

function detail(app, m) {
  if (!m) return panel('Message', null, empty('Choose a message', 'Click one, or move with the arrow keys and press Enter.'));
  const end = lane => printable([laneName(app, lane), lane.replica, lane.address].filter(Boolean).join(' · '));
  return panel('Message', null, h('div.body.message', {key: m.id, tabindex: 0},
    h('h3', null, printable(m.summary)),
    m.explanation && explained(m.explanation),
    facts([['From', end(m.from)], ['To', end(m.to)], ['At', preciseClock(m.time) + (m.transport ? `, over ${m.transport}` : '')]]),
    h('pre', null, printable(m.text ?? ''))));
}

function ladderView(app, signal, traceId) {
  const recording = {messages: new Map(), notices: new Set()}, slices = new Slices(100);
  let chosen, onlyRefusals = false;
  follow(app, signal, traceId, recording);
  return () => {
    const {trace, error} = recording, all = [...recording.messages.values()], refusals = all.filter(m => m.explanation), {search} = slices;
    const found = m => [m.summary, m.callId, m.sipCallId].join('\n').toLowerCase().includes(search.toLowerCase()) || [m.userId, m.groupId].some(id => app.names.matches(id, search));
    const [shown, controls] = slices.of((onlyRefusals ? refusals : all).filter(m => !search || found(m)));
    chosen ??= refusals[0]; // it is what most traces are started for
    const nothing = all.length ? empty('No message matches') : trace?.running ? empty('Waiting for the first message', 'Have the handset try now.') : empty('Nothing was recorded');
    return [
      heading(trace ? [subject(app, trace), progress(app, trace)] : 'Trace',
        h('div.tools', null, h('a.button', {href: href('trace')}, 'All traces'), trace?.running && stopTrace(app, traceId))),
      !app.live.staleness() && problem(error),
      [...recording.notices].slice(-3).map(notice => h('p.advice', null, sentence(notice))),
      trace && h('div.split.trace', null,
        panel(count(all.length, 'message'), [
          button(`Refusals only (${refusals.length})`, () => { onlyRefusals = !onlyRefusals; }, {'aria-pressed': onlyRefusals}),
          searchBox('Search messages', slices.find), controls,
        ], shown.length ? ladder(app, shown, chosen, m => { chosen = m; }) : nothing),
        detail(app, chosen)),
    ];
  };
}

/** @type {import('../types.js').View} */
export const traceView = (app, signal, id) => id ? ladderView(app, signal, id) : listView(app, signal);
