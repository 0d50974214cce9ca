// The page before anybody is signed in.

import {h} from './dom.js';
import {problem} from './parts.js';

/**
 * @param {import('./types.js').Session} [session] Is unknown until the server has answered.
 * @param {import('./api.js').Problem} [error]
 * @param {(token: string) => void} [signIn]
 */
export function signInPage(session, error, signIn) {
  const onsubmit = event => {
    event.preventDefault();
    signIn(event.target.elements.token.value);
    event.target.reset();
  };
  return h('main.signin', {key: 'signin'}, h('form.panel', {onsubmit},
    h('div.brand', null, h('img', {src: 'icon.svg', alt: ''}), h('div', null, h('strong', null, 'mcptt console'), h('small', null, session?.domain))),
    h('h1', null, session ? 'Sign in' : 'Connecting…'),
    problem(error),
    session?.oidc && h('a.button.primary', {href: 'login'}, 'Sign in with your organisation'),
    session && [
      h('label.field', null, 'Admin token', h('input', {name: 'token', type: 'password', required: true, autocomplete: 'off', autofocus: true})),
      h('button', {class: !session.oidc && 'primary'}, 'Sign in with the token'),
      h('p.muted', null, 'Open the link that ', h('code', null, 'mcptt up'), ' prints, or make a token with ', h('code', null, 'mcptt admin-token NAME'), '.'),
    ]));
}
