// The view for the wall: every call with its floor, the talk bursts, and what has just happened.

import {activity} from '../activity.js';
import {h} from '../dom.js';
import {count, elapsed, number, some} from '../format.js';
import {Slices} from '../paging.js';
import {callBadges, empty, heading, href, icon, searchBox, toneOf} from '../parts.js';
import {timeline} from '../timeline.js';

const MOST_LANES = 12;
const COLLATOR = new Intl.Collator(undefined, {numeric: true});

/** @type {(app: import('../types.js').App, call: import('../types.js').Call, mostQueued: number) => import('../dom.js').Content} */
export function floor({live, names}, call, mostQueued) {
  if (call.temporaryGroupId) {
    return h('div.floor', null, h('div.talker', null, icon('merge'), h('div', null, h('small', null, 'Merged into'), h('strong', null, names.of(call.temporaryGroupId)))));
  }
  const {talkers, queue, since} = live.floorOf(call), taken = talkers.length > 0, last = live.bursts.of(call)?.bursts.at(-1);
  const before = last?.end && last.callId === call.id ? `Last: ${names.of(last.userId)}, ${elapsed(live.now() - last.end)} ago` : 'Floor';
  return h('div.floor', {class: taken && 'taken'},
    h('div.talker', null, icon(taken ? 'talking' : 'idle'), h('div', null,
      h('small', null, taken ? `Talking ${since ? elapsed(live.now() - since) : ''}` : before), h('strong', null, some(talkers, 2, names.of) || 'Idle'))),
    h('div.queue', null, h('small', null, queue.length ? 'Queue' : 'Nobody waits'),
      h('ol', null, queue.slice(0, mostQueued).map((id, i) => h('li', {key: id}, h('b', null, i + 1), names.of(id)))),
      queue.length > mostQueued && h('small', null, `+${queue.length - mostQueued}`)));
}

function card(app, call) {
  return h('a.card', {key: call.id, href: href('call', call.id), class: toneOf(call.class)},
    h('header', null, h('h2', null, app.names.ofCall(call)), callBadges(call)),
    floor(app, call, 2),
    h('footer', null, h('span', null, count(call.participantCount, 'participant')), h('span', null, elapsed(app.live.now() - Date.parse(call.startTime)))));
}

/** Urgent calls come first. Otherwise the order is by ID, so that a card stays in its place while people talk. */
function inOrder(calls) {
  const rank = call => ({emergency: 0, peril: 1})[toneOf(call.class)] ?? (call.temporaryGroupId ? 4 : call.groupId ? 2 : 3);
  return calls.toSorted((a, b) => rank(a) - rank(b) || COLLATOR.compare(a.groupId ?? a.id, b.groupId ?? b.id));
}

/** Lanes are for the calls that are shown, and then for those that talked last. */
function lanes({live, names}, shown, search, from) {
  const others = [...live.bursts.lanes.values()].reverse().filter(lane => !search || names.matches(lane.groupId, search));
  const recent = [...new Set([...shown.map(call => live.bursts.of(call)), ...others])].filter(lane => lane?.bursts.some(b => !(b.end < from)));
  return recent.slice(0, MOST_LANES).sort((a, b) => COLLATOR.compare(a.key, b.key)).map(({key, groupId, bursts}) =>
    ({key, bursts, label: names.of(groupId) || `Private: ${names.of(bursts[0].userId)}`}));
}

/** @type {import('../types.js').View} */
export function boardView(app) {
  const {live, names} = app, slices = new Slices(12), bursts = timeline(app);
  const figure = (value, label) => h('div', null, h('strong', null, number(value)), label);
  let listed, ordered;
  return () => {
    if (listed !== live.calls) [listed, ordered] = [live.calls, inOrder(live.calls)];
    const {search} = slices, floors = listed.map(call => live.floorOf(call));
    const found = call => [call.groupId, call.originatorId, call.calleeId].some(id => names.matches(id, search));
    const [shown, controls] = slices.of(search ? ordered.filter(found) : ordered);
    const nothing = search ? empty(`No call matches “${search}”`) : empty('No calls are under way',
      ['A call appears here as it begins. To try the console, start the system with ', h('code', null, 'mcptt up --traffic'), '.']);
    return h('div.split', null,
      h('div.stack', null,
        heading('Live calls',
          h('div.figures', null, figure(listed.length, listed.length === 1 ? 'call' : 'calls'), figure(floors.filter(f => f.talkers.length).length, 'talking'),
            figure(floors.reduce((n, f) => n + f.queue.length, 0), 'queued'),
            figure(app.delays.replicas.reduce((n, r) => n + (r.load?.clients ?? 0), 0), 'signed on')),
          searchBox('Search calls', slices.find), controls),
        shown.length ? h('div.cards', null, shown.map(call => card(app, call))) : live.asOf > 0 && h('div.panel', null, nothing),
        bursts(from => lanes(app, shown, search, from))),
      h('aside', null, activity(app)));
  };
}
