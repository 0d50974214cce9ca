// Values as people read them.

const CLOCK = new Intl.DateTimeFormat('en-GB', {timeStyle: 'medium'});
const NUMBER = new Intl.NumberFormat('en-GB');

/** @param {string | number} time */
export const clock = time => CLOCK.format(new Date(time));

/** @param {string} time */
export const preciseClock = time => `${clock(time)}.${String(new Date(time).getMilliseconds()).padStart(3, '0')}`;

/** @param {number} [n] */
export const number = (n = 0) => NUMBER.format(n);

/** @type {(n: number | undefined, noun: string) => string} */
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? '' : 's'}`;

/** @param {number} ms */
export function elapsed(ms) {
  const s = Math.max(0, Math.floor(ms / 1000)), two = n => String(n).padStart(2, '0');
  if (s >= 86400) return count(Math.floor(s / 86400), 'day');
  return s < 3600 ? `${Math.floor(s / 60)}:${two(s % 60)}` : `${Math.floor(s / 3600)}:${two(Math.floor(s / 60) % 60)}:${two(s % 60)}`;
}

/** @param {number} seconds */
export function delay(seconds) {
  const [scale, unit] = seconds >= 0.995 ? [1, 's'] : seconds >= 0.000995 ? [1e3, 'ms'] : [1e6, 'µs'];
  return `${Number((seconds * scale).toPrecision(2))} ${unit}`;
}

/** @param {import('./types.js').Position} [at] */
export function position(at) {
  if (!at) return 'Position unknown';
  const degrees = (value, [plus, minus]) => `${Math.abs(value).toFixed(5)}° ${value < 0 ? minus : plus}`;
  return `${degrees(at.latitude ?? 0, 'NS')}, ${degrees(at.longitude ?? 0, 'EW')}`;
}

/** @param {string} text */
export const capital = (text = '') => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {string} text */
export const sentence = text => capital(text).replace(/([^.])$/, '$1.');

/**
 * Makes "Imminent peril" of CALL_CLASS_IMMINENT_PERIL. Each enum that is shown has a prefix of two words.
 * @param {string} [value]
 */
export const words = (value = '') => capital(value.split('_').slice(2).join(' ').toLowerCase());

/**
 * Shows the characters that would hide or reorder the text around them.
 * @param {string} text
 */
export const printable = text => text.replace(/[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g, '\ufffd');

/**
 * Lists the first few, and counts the rest.
 * @type {(ids: string[], most: number, label: (id: string) => string) => string}
 */
export const some = (ids, most, label) => ids.slice(0, most).map(id => label(id)).join(', ') + (ids.length > most ? ` and ${number(ids.length - most)} more` : '');
