// Draws a description of the page by changing only what differs, so that focus, selection and scrolling survive live updates.
// A string can only become a text node or an attribute's value: nothing here parses markup.

/**
 * @typedef {{tag: string, props: Record<string, unknown>, children: Content[]}} Described
 * @typedef {Described | string | number | false | null | undefined | Content[]} Content
 */

const SVG = 'http://www.w3.org/2000/svg';

/** @type {WeakMap<Node, {key: string, props: Record<string, unknown>}>} */
const drawn = new WeakMap();

/**
 * Describes an element. Props are attributes, but for key, style, checked and the on… handlers.
 * @param {string} selector A tag with classes, such as "p.muted".
 * @param {Record<string, unknown> | null} [props]
 * @param {...Content} children
 * @returns {Described}
 */
export function h(selector, props, ...children) {
  const [tag, ...classes] = selector.split('.');
  return {tag, props: {...props, class: [...classes, props?.class].filter(Boolean).join(' ') || undefined}, children};
}

/**
 * Makes an element's children match the content. If the focused one goes, the focus falls to the fallback.
 * @param {Element} parent
 * @param {Content} content
 * @param {string} fallback A selector.
 */
export function render(parent, content, fallback) {
  const focused = document.activeElement;
  patch(parent, [content]);
  if (focused !== document.activeElement && focused !== document.body) {
    (focused.isConnected ? focused : parent.querySelector(fallback))?.focus({preventScroll: true});
  }
}

/** Keys each child by its place unless it has a key, so that one that comes or goes does not shift its siblings. */
function flatten(children, path = '', flat = []) {
  children.forEach((child, i) => {
    if (Array.isArray(child)) flatten(child, `${path}${i}.`, flat);
    else if (child?.tag) flat.push([`${path}${child.props.key ?? i}<${child.tag}`, child]);
    else if (child || child === 0) flat.push([path + i, String(child)]);
  });
  return flat;
}

function patch(parent, children) {
  const wanted = new Map(flatten(children)), kept = new Map();
  for (const node of [...parent.childNodes]) {
    const key = drawn.get(node)?.key;
    if (wanted.has(key)) kept.set(key, node);
    else node.remove();
  }
  let next = parent.firstChild;
  for (const [key, child] of wanted) {
    const node = kept.get(key) ?? create(parent, child);
    if (child.tag) {
      setProps(node, drawn.get(node)?.props ?? {}, child.props);
      patch(node, child.children);
    } else if (node.data !== child) {
      node.data = child;
    }
    drawn.set(node, {key, props: child.props});
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function create(parent, {tag}) {
  if (!tag) return document.createTextNode('');
  return tag === 'svg' || parent.namespaceURI === SVG ? document.createElementNS(SVG, tag) : document.createElement(tag);
}

function setProps(node, before, props) {
  for (const name of Object.keys({...before, ...props})) {
    const value = props[name];
    if (name === 'checked' || name.startsWith('on')) node[name] = value || null;
    else if (name === 'key' || value === before[name]) continue;
    else if (name === 'style') Object.assign(node.style, value); // the policy forbids the attribute
    else if (name.startsWith('aria-') ? value === undefined : !value && value !== 0) node.removeAttribute(name);
    else node.setAttribute(name, String(value));
  }
}
