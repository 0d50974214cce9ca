// All groups, from which regroups are picked; and one group with those affiliated to it.

import {affiliate, createRegroup, deaffiliate, removeRegroup, startTrace} from '../actions.js';
import {h} from '../dom.js';
import {clock, count, number, some, words} from '../format.js';
import {Pages, Slices} from '../paging.js';
import {badge, button, empty, heading, href, named, panel, problem, row, searchBox, table, toneOf} from '../parts.js';

function state({live, names}, id) {
  const call = live.calls.find(c => c.groupId === id), emergency = live.emergencies.find(e => e.groupId === id);
  const regroup = live.regroups.find(r => r.groupIds?.includes(id));
  return h('div.badges', null, emergency && badge(words(emergency.class), toneOf(emergency.class)),
    call && h('a.badge.good', {href: href('call', call.id)}, 'In a call'), regroup && badge(`In ${names.of(regroup.id)}`));
}

function groupRow(app, {group, affiliatedCount}, picked) {
  const {id, preconfiguredGroupUseOnly: template} = group;
  app.names.learn(id, group.displayName);
  const name = app.names.of(id), onchange = () => picked.delete(id) || picked.add(id);
  const pick = app.session.canWrite && h('input', {type: 'checkbox', 'aria-label': `Pick ${name}`, disabled: template || group.disabled, checked: picked.has(id), onchange});
  return row(id, h('div.pick', null, pick, h('div', null, named(h('a', {href: href('group', id)}, name), id))),
    group.disabled ? 'Disabled' : template ? 'For regroups' : words(group.type),
    number(affiliatedCount) + (group.memberCount ? ` of ${number(group.memberCount)}` : ''), state(app, id), h('div.tools', null, startTrace(app, 'group', id)));
}

function newRegroup(app, picked) {
  return app.session.canWrite && panel('New regroup', null, picked.size === 0
    ? empty('Tick the groups that should talk as one', 'Your picks stay while you search and turn pages.')
    : h('div.body', null, h('p', null, some([...picked], 12, app.names.of)), h('div.tools', null, button('Clear', () => picked.clear()), createRegroup(app, picked))));
}

function regroups(app, slices) {
  const {names} = app, [shown, controls] = slices.of(app.live.regroups);
  return panel('Regroups', controls, shown.length === 0 ? empty('No regroup stands') : shown.map(r => h('div.body', {key: r.id},
    h('div', null, h('h3', null, names.of(r.id)), h('p', null, some(r.groupIds ?? r.userIds ?? [], 6, names.of)),
      h('small', null, `${r.groupIds ? count(r.groupIds.length, 'group') : count(r.userIds?.length, 'user')}, by ${names.of(r.creatorId)}`, r.createTime && ` at ${clock(r.createTime)}`)),
    h('div.tools', null, removeRegroup(app, r.id)))));
}

/** @type {import('../types.js').View} */
export function groupsView(app, signal) {
  const pages = new Pages(app, signal, 'ListGroups', 'groups'), picked = new Set(), slices = new Slices(5);
  const nothing = () => pages.search ? empty(`No group matches “${pages.search}”`)
    : empty('There are no groups', ['Make their documents from a spreadsheet with ', h('code', null, 'mcptt fleet import'), '.']);
  return () => h('div.split', null,
    h('div.stack', null, heading('Groups', searchBox('Search groups', pages.find), pages.controls()), !app.live.staleness() && problem(pages.poll.error),
      pages.entries && h('div.panel', null, pages.entries.length === 0 ? nothing()
        : table(['Group', 'Kind', 'Affiliated', 'Now', 'Actions'], pages.entries.map(entry => groupRow(app, entry, picked))))),
    h('aside', null, newRegroup(app, picked), regroups(app, slices)));
}

/** @type {import('../types.js').View} */
export function groupView(app, signal, groupId) {
  const pages = new Pages(app, signal, 'ListAffiliations', 'affiliations', {groupId}), reload = () => pages.poll.wake();
  const member = ({userId, clientIds, partner}) => row(userId, named(app.names.of(userId), userId), [number(clientIds?.length), partner && badge('Partner')],
    h('div.tools', null, startTrace(app, 'user', userId), !partner && deaffiliate(app, userId, groupId, reload)));
  return () => [
    heading([app.names.of(groupId), state(app, groupId)], h('div.tools', null, startTrace(app, 'group', groupId), affiliate(app, {groupId}, reload))),
    !app.live.staleness() && problem(pages.poll.error),
    pages.entries && panel('Affiliated users', pages.controls(), pages.entries.length === 0
      ? empty('Nobody is affiliated', 'Only affiliated users get the group’s calls.') : table(['User', 'Clients', 'Actions'], pages.entries.map(member))),
  ];
}
