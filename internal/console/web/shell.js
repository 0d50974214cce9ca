// What surrounds every view: navigation, the state of the connection, and the alarms.

import {alarmBand, alarmsOf} from './alarms.js';
import {h} from './dom.js';
import {clock, count, elapsed, sentence} from './format.js';
import {button, href, icon} from './parts.js';
import {boardView} from './views/board.js';
import {callView} from './views/call.js';
import {groupView, groupsView} from './views/groups.js';
import {systemView} from './views/system.js';
import {traceView} from './views/trace.js';
import {usersView} from './views/users.js';

const TABS = {live: 'Live', groups: 'Groups', users: 'Users', trace: 'Trace', system: 'System'};

/** @type {Map<string, [keyof typeof TABS, import('./types.js').View]>} */
const ROUTES = new Map([
  ['live', ['live', boardView]], ['call', ['live', callView]], ['groups', ['groups', groupsView]], ['group', ['groups', groupView]],
  ['users', ['users', usersView]], ['trace', ['trace', traceView]], ['system', ['system', systemView]],
]);

function route() {
  const [, name, id = ''] = location.hash.split('/');
  try {
    return [...ROUTES.get(name) ?? ROUTES.get('live'), decodeURIComponent(id)];
  } catch {
    return [...ROUTES.get('live'), '']; // a mangled link
  }
}

/** @param {KeyboardEvent} event */
function shortcut(event) {
  if (event.ctrlKey || event.altKey || event.metaKey || event.target.closest('dialog, input:not([type=checkbox]), select')) return;
  const tab = Object.keys(TABS)[Number(event.key) - 1];
  if (tab) location.hash = href(tab);
  else if (event.key === '/') document.querySelector('main input[type=search]')?.focus();
  else return;
  event.preventDefault();
}

/** Returns the connection's style, its name, and what to say about it. */
function connection({live, api}) {
  const why = live.staleness();
  if (why) {
    const shown = live.asOf ? `This is the state at ${clock(live.asOf)}, ${elapsed(api.now() - live.asOf)} ago.` : 'Nothing has been fetched yet.';
    return ['stale', 'Stale', `${sentence(why)} ${shown} Reconnecting…`];
  }
  if (!live.asOf) return ['waiting', 'Connecting'];
  if (!live.eventsError) return ['current', 'Live'];
  return ['partial', 'No events', `${sentence(live.eventsError.message)} Calls and alarms are current, but talk bursts and activity are not. Reconnecting…`];
}

/** @type {(app: import('./types.js').App, signal: AbortSignal, signOut: () => void) => () => import('./dom.js').Content} */
export function shell(app, signal, signOut) {
  const band = alarmBand(app), focusMain = () => document.querySelector('main')?.focus({preventScroll: true});
  let current;
  const open = () => {
    const [tab, view, id] = route(), leaving = new AbortController();
    current?.leaving.abort();
    current = {tab, leaving, key: location.hash, draw: view(app, AbortSignal.any([signal, leaving.signal]), id)};
    focusMain();
    app.redraw();
  };
  open();
  addEventListener('hashchange', open, {signal});
  addEventListener('keydown', shortcut, {signal});
  return () => {
    const {session} = app, alarms = alarmsOf(app.live), [state, word, advice] = connection(app);
    const title = [state === 'stale' && 'STALE', alarms.length && `⚠ ${count(alarms.length, 'alarm')}`, TABS[current.tab], 'mcptt console'].filter(Boolean).join(' · ');
    if (document.title !== title) document.title = title;
    return h('div.shell', {class: state},
      button('Skip to the view', focusMain, {class: 'skip'}),
      h('header.top', null,
        h('div.brand', null, h('img', {src: 'icon.svg', alt: ''}), h('div', null, h('strong', null, 'mcptt'), h('small', null, session.domain))),
        h('nav', {'aria-label': 'Views'}, Object.entries(TABS).map(([tab, label], i) =>
          h('a', {href: href(tab), 'aria-current': tab === current.tab ? 'page' : undefined, 'aria-keyshortcuts': i + 1}, h('kbd', {'aria-hidden': true}, i + 1), label))),
        h('span.connection', {role: 'status'}, icon(state === 'current' ? 'good' : state === 'waiting' ? 'idle' : 'refused'), word),
        h('time.clock', null, clock(app.api.now())),
        h('div.operator', null, h('strong', null, session.name), h('small', null, session.canWrite ? 'Operator' : 'Read only')),
        button('Sign out', signOut)),
      band(alarms),
      advice && h('p.advice', null, h('strong', null, `${word}. `), advice),
      h('main', {tabindex: -1}, h('div.view', {key: current.key}, current.draw())),
      h('div.notice', {role: 'status'}, app.dialog.notice));
  };
}
