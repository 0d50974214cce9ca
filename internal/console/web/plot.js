// One delay's median and 95th percentile over time.

import {INTERVAL, SPAN, quantile, total} from './delays.js';
import {h} from './dom.js';
import {delay, elapsed} from './format.js';

const WIDTH = 440, HEIGHT = 210, LEFT = 62, RIGHT = 16, TOP = 12, BOTTOM = 26;

/** Rounds up to 1, 2 or 5 times a power of ten. */
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find(n => n * power >= value);
}

/** @type {(samples: import('./delays.js').Sample[], kind: string, now: number) => import('./dom.js').Content} */
export function plot(samples, kind, now) {
  const points = samples.filter(s => s.time > now - SPAN && total(s.kinds.get(kind)))
    .map(s => ({time: s.time, median: quantile(s.kinds.get(kind), 0.5), tail: quantile(s.kinds.get(kind), 0.95)}));
  const top = ceiling(Math.max(...points.map(p => p.tail), 1e-5));
  const x = time => (WIDTH - RIGHT - (WIDTH - LEFT - RIGHT) * (now - time) / SPAN).toFixed(1);
  const y = seconds => (HEIGHT - BOTTOM - (HEIGHT - TOP - BOTTOM) * seconds / top).toFixed(1);
  // A line breaks where nothing was measured.
  const line = series => points.map((p, i) => `${p.time - points[i - 1]?.time < 2.5 * INTERVAL ? 'L' : 'M'}${x(p.time)} ${y(p[series])}`).join('');
  const marks = (series, shape) => points.map(p => `M${x(p.time)} ${y(p[series])}${shape}`).join('');
  const last = points.at(-1), told = last ? `Latest: median ${delay(last.median)}, 95th percentile ${delay(last.tail)}` : 'None measured in this time';
  return h('svg.plot', {viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: 'img', 'aria-label': told},
    [0, 0.5, 1].map(part => [
      h('path.grid', {d: `M${LEFT} ${y(part * top)}H${WIDTH - RIGHT}`}),
      last && h('text', {x: LEFT - 8, y: y(part * top), dy: 4, 'text-anchor': 'end'}, part ? delay(part * top) : '0'),
    ]),
    [5, 4, 3, 2, 1, 0].map(i => h('text', {x: x(now - SPAN * i / 5), y: HEIGHT - 6, 'text-anchor': 'middle'}, i ? `−${elapsed(SPAN * i / 5)}` : 'now')),
    h('path.tail', {d: line('tail')}), h('path.tail.marks', {d: marks('tail', 'm0 -3.5l3.5 6h-7z')}),
    h('path.median', {d: line('median')}), h('path.median.marks', {d: marks('median', 'm-2.5 0a2.5 2.5 0 1 0 5 0a2.5 2.5 0 1 0 -5 0')}),
    !last && h('text', {x: (LEFT + WIDTH - RIGHT) / 2, y: y(0.7 * top), 'text-anchor': 'middle'}, told));
}
