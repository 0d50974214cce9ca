// The users who are signed on.

import {affiliate, startTrace} from '../actions.js';
import {h} from '../dom.js';
import {count, position, some} from '../format.js';
import {Pages} from '../paging.js';
import {empty, heading, href, named, problem, row, searchBox, table} from '../parts.js';

const MOST_GROUPS = 5;

function userRow(app, {id, displayName, clients}, reload) {
  const {names} = app, latest = clients.at(-1), all = field => [...new Set(clients.flatMap(client => client[field] ?? []))];
  const groups = all('groupIds'), at = all('position').at(-1);
  names.learn(id, displayName);
  return row(id, named(names.of(id), id),
    h('div.badges', null, groups.slice(0, MOST_GROUPS).map(group => h('a.badge', {key: group, href: href('group', group)}, names.of(group))),
      groups.length > MOST_GROUPS && `+${groups.length - MOST_GROUPS}`, groups.length === 0 && h('small', null, 'None')),
    some(all('aliases'), 2, names.of), at ? position(at) : h('small', null, 'Unknown'),
    [latest.address, h('small', null, clients.length > 1 && `Latest of ${count(clients.length, 'client')}, `, `at ${latest.replica}`)],
    h('div.tools', null, affiliate(app, {userId: id}, reload), startTrace(app, 'user', id)));
}

/** @type {import('../types.js').View} */
export function usersView(app, signal) {
  const pages = new Pages(app, signal, 'ListSignedOnUsers', 'users');
  const nothing = () => pages.search ? empty(`Nobody who is signed on matches “${pages.search}”`, 'A trace shows why a user cannot sign on.')
    : empty('Nobody is signed on', ['Sign a client on with ', h('code', null, 'mcptt radio NAME'), '.']);
  return () => [
    heading('Signed-on users', searchBox('Search users', pages.find), pages.controls()),
    !app.live.staleness() && problem(pages.poll.error),
    pages.entries && h('div.panel', null, pages.entries.length === 0 ? nothing()
      : table(['User', 'Affiliated to', 'Aliases', 'Position', 'Client', 'Actions'], pages.entries.map(user => userRow(app, user, () => pages.poll.wake())))),
  ];
}
