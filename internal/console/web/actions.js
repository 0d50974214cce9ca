// The changes that an operator can make. Each returns its button, or nothing if the token may only read.

import {Problem} from './api.js';
import {h} from './dom.js';
import {count, some, words} from './format.js';
import {button, href} from './parts.js';
import {Picker} from './picker.js';

/** @typedef {import('./types.js').App} App */

/** The subject tells a screen reader which of many like buttons this is. */
function action(app, label, subject, question, tone) {
  const props = {class: tone, 'aria-haspopup': 'dialog', 'aria-label': subject ? `${label}: ${subject}` : undefined};
  return app.session.canWrite && button(label, () => app.dialog.ask({confirm: label, ...question()}), props);
}

function destructive(app, label, subject, {title, effect, method, request, done, check, after}) {
  const run = async () => {
    await check?.();
    await app.api.call(method, request);
    after?.();
    return done;
  };
  return action(app, label, subject, () => ({title, destructive: true, body: () => h('p', null, effect), run}));
}

/** @type {(app: App, emergency: import('./types.js').Emergency) => import('./dom.js').Content} */
export function cancelEmergency(app, {groupId, class: callClass}) {
  const what = words(callClass).toLowerCase(), group = app.names.of(groupId);
  // The server cancels whichever class stands, and that may have changed while the question was open.
  const check = async () => {
    const standing = (await app.api.list('ListEmergencies', 'emergencies')).find(e => e.groupId === groupId);
    if (standing?.class === callClass) return;
    const change = standing ? `has become an ${words(standing.class).toLowerCase()}` : 'has already ended';
    throw new Problem({code: 'FAILED_PRECONDITION', message: `the ${what} in ${group} ${change}, so nothing was cancelled`});
  };
  return destructive(app, `Cancel ${what}`, group, {
    title: `Cancel the ${what} in ${group}?`, effect: 'Every member is told, and the group’s calls return to normal priority. Alerts stay until they are cancelled.',
    method: 'CancelEmergency', request: {groupId}, done: `The ${what} in ${group} is cancelled.`, check,
  });
}

/** @type {(app: App, alert: import('./types.js').Alert) => import('./dom.js').Content} */
export function cancelAlert(app, {groupId, userId}) {
  const user = app.names.of(userId);
  return destructive(app, 'Cancel alert', user, {
    title: `Cancel the alert of ${user}?`, effect: `The members of ${app.names.of(groupId)} are told that it is over.`,
    method: 'CancelAlert', request: {groupId, userId}, done: `The alert of ${user} is cancelled.`,
  });
}

/** @type {(app: App, call: import('./types.js').Call) => import('./dom.js').Content} */
export function releaseCall(app, call) {
  const name = app.names.ofCall(call);
  return destructive(app, 'Release call', name, {
    title: `Release the call of ${name}?`, effect: `It ends at once for ${count(call.participantCount, 'participant')}, and anybody who is talking is cut off.`,
    method: 'ReleaseCall', request: {callId: call.id}, done: `The call of ${name} is released.`, after: () => { location.hash = href('live'); },
  });
}

/** @type {(app: App, callId: string, userId: string) => import('./dom.js').Content} */
export function removeParticipant(app, callId, userId) {
  const user = app.names.of(userId);
  return destructive(app, 'Remove', user, {
    title: `Remove ${user} from this call?`, effect: 'The call goes on for the others. The user may join again.',
    method: 'RemoveParticipant', request: {callId, userId}, done: `${user} is removed from the call.`,
  });
}

/** @type {(app: App, userId: string, groupId: string, after: () => void) => import('./dom.js').Content} */
export function deaffiliate(app, userId, groupId, after) {
  const user = app.names.of(userId), group = app.names.of(groupId);
  return destructive(app, 'De-affiliate', user, {
    title: `De-affiliate ${user} from ${group}?`, effect: 'The user no longer gets the group’s calls and alerts.',
    method: 'RemoveAffiliation', request: {userId, groupId}, done: `${user} is no longer affiliated to ${group}.`, after,
  });
}

/** @type {(app: App, known: {userId: string} | {groupId: string}, after: () => void) => import('./dom.js').Content} */
export function affiliate(app, known, after) {
  const name = app.names.of(known.userId ?? known.groupId);
  return action(app, 'Affiliate', name, () => {
    const picker = known.userId ? new Picker(app, 'group', 'Group') : new Picker(app, 'user', 'User');
    const run = async () => {
      const request = {userId: picker.value(), groupId: picker.value(), ...known};
      await app.api.call('AddAffiliation', request);
      after();
      return `${app.names.of(request.userId)} is affiliated to ${app.names.of(request.groupId)}.`;
    };
    return {title: known.userId ? `Affiliate ${name} to a group` : `Affiliate a user to ${name}`, body: () => picker.draw(), run};
  });
}

/** @type {(app: App, picked: Set<string>) => import('./dom.js').Content} */
export function createRegroup(app, picked) {
  return action(app, 'Create regroup', undefined, () => {
    const picker = new Picker(app, 'template', 'Take the settings of'), groupIds = [...picked];
    let name = '';
    const body = () => [
      h('p', null, `The members of ${some(groupIds, 6, app.names.of)} will talk as one group until the regroup is removed.`),
      h('label.field', null, 'Name', h('input', {
        name: 'name', required: true, pattern: '\\S+', title: 'A name without spaces, or a SIP URI', placeholder: 'flood', autocomplete: 'off',
        oninput: event => { name = event.target.value; },
      })),
      picker.draw(),
    ];
    const run = async () => {
      await app.api.call('CreateRegroup', {regroupId: app.names.qualify(name), preconfiguredGroupId: picker.value(), groupIds});
      picked.clear();
      return `The regroup ${name} is created.`;
    };
    return {title: `Regroup ${count(groupIds.length, 'group')}`, body, run};
  }, 'primary');
}

/** @type {(app: App, regroupId: string) => import('./dom.js').Content} */
export function removeRegroup(app, regroupId) {
  const name = app.names.of(regroupId);
  return destructive(app, 'Remove regroup', name, {
    title: `Remove the regroup ${name}?`, effect: 'Its call ends, and its members return to their own groups.',
    method: 'RemoveRegroup', request: {regroupId}, done: `The regroup ${name} is removed.`,
  });
}

/**
 * Without a target, the question has a picker for one of the kind.
 * @type {(app: App, kind: 'user' | 'group' | 'call', id?: string, name?: string) => import('./dom.js').Content}
 */
export function startTrace(app, kind, id, name = app.names.of(id)) {
  return action(app, id ? 'Trace' : `Trace a ${kind}`, name, () => {
    const picker = id ? undefined : new Picker(app, kind, kind === 'user' ? 'User, signed on or not' : 'Group');
    let minutes = 5;
    const body = () => [
      h('p', null, 'SIP and floor control messages are recorded from now on, with tokens and keys masked. Speech is not recorded.'),
      picker?.draw(),
      h('label.field', null, 'For', h('select', {onchange: event => { minutes = Number(event.target.value); }},
        [1, 5, 15, 60].map(n => h('option', {value: n, selected: n === 5}, count(n, 'minute'))))),
    ];
    const run = async () => {
      const {trace} = await app.api.call('StartTrace', {[`${kind}Id`]: id ?? picker.value(), duration: `${minutes * 60}s`});
      location.hash = href('trace', trace.traceId);
      return 'The trace is recording.';
    };
    return {title: id ? `Trace ${name}` : `Trace a ${kind}`, confirm: 'Start trace', body, run};
  });
}

/** @type {(app: App, traceId: string, after: () => void) => import('./dom.js').Content} */
export function stopTrace(app, traceId, after) {
  return destructive(app, 'Stop trace', undefined, {
    title: 'Stop this trace?', effect: 'What it has recorded stays readable.', method: 'StopTrace', request: {traceId}, done: 'The trace is stopped.', after,
  });
}
