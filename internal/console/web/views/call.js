// One call: its floor, its talk bursts by talker, and its participants.

import {releaseCall, removeParticipant, startTrace} from '../actions.js';
import {h} from '../dom.js';
import {clock, count, elapsed, number, some} from '../format.js';
import {Slices} from '../paging.js';
import {badge, callBadges, empty, facts, heading, href, named, panel, problem, row, searchBox, table, toneOf} from '../parts.js';
import {Poll} from '../poll.js';
import {timeline} from '../timeline.js';
import {floor} from './board.js';

const MOST_TALKERS = 10;

function talkers({live, names}, call, from) {
  const bursts = live.bursts.of(call)?.bursts.filter(b => b.callId === call.id && !(b.end < from)) ?? [];
  const latest = [...new Set(bursts.map(b => b.userId).reverse())].slice(0, MOST_TALKERS);
  return latest.sort().map(id => ({key: id, label: names.of(id), bursts: bursts.filter(b => b.userId === id)}));
}

function participants(app, call, all, slices) {
  const {names} = app, {search} = slices, state = app.live.floorOf(call);
  const [shown, controls] = slices.of(search ? all.filter(p => names.matches(p.userId, search)) : all);
  const role = ({userId, receiveOnly}) => state.talkers.includes(userId) ? badge('Talking', 'good')
    : state.queue.includes(userId) ? badge(`Queue ${state.queue.indexOf(userId) + 1}`, 'peril') : receiveOnly ? 'Receive only' : 'Listening';
  return panel('Participants', [searchBox('Search participants', slices.find), controls], shown.length === 0
    ? empty(search ? `Nobody matches “${search}”` : 'Nobody of this system takes part')
    : table(['User', 'Floor', 'Priority', 'Alias or group', 'Actions'], shown.map(p => row(`${p.userId} ${p.clientId}`,
      named(names.of(p.userId), p.userId), role(p), number(p.priority), some([p.alias, p.constituentGroupId].filter(Boolean), 2, names.of),
      h('div.tools', null, startTrace(app, 'user', p.userId), removeParticipant(app, call.id, p.userId))))));
}

/** @type {import('../types.js').View} */
export function callView(app, signal, callId) {
  const {live, names} = app, slices = new Slices(25), bursts = timeline(app);
  let whole;
  const poll = new Poll(app, signal, 2000, async () => { whole = (await app.api.call('GetCall', {callId})).call; });
  return () => {
    if (poll.error?.code === 'NOT_FOUND') {
      return [heading(whole ? names.ofCall(whole) : 'Call'), h('div.panel', null, empty('This call has ended', h('a', {href: href('live')}, 'Back to the live calls')))];
    }
    const call = live.calls.find(c => c.id === callId) ?? whole;
    if (!call) return [heading('Call'), problem(poll.error)];
    return [
      heading([names.ofCall(call), callBadges(call)], h('div.tools', null, startTrace(app, 'call', callId, `the call of ${names.ofCall(call)}`), releaseCall(app, call))),
      !live.staleness() && problem(poll.error),
      h('div.split.even', null,
        h('div.stack', null,
          h('div.card.large', {class: toneOf(call.class)}, floor(app, call, 20), facts([
            ['Taking part', count(call.participantCount, 'client')],
            ['Began', `${clock(call.startTime)}, ${elapsed(live.now() - Date.parse(call.startTime))} ago, by ${names.of(call.originatorId)}`],
            ['Group', call.groupId && h('a', {href: href('group', call.groupId)}, call.groupId)],
            ['Made of', some(call.constituentGroupIds ?? [], 10, names.of)],
            ['Replica', call.replica],
          ])),
          bursts(from => talkers(app, call, from))),
        whole && participants(app, call, whole.participants ?? [], slices)),
    ];
  };
}
