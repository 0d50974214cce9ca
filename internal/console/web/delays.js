// The replicas' load, and the delays between one reading of their histograms and the next.

import {Poll} from './poll.js';

/** How far back the plots go, in milliseconds. */
export const SPAN = 5 * 60_000;
/** The time between two readings, in milliseconds. */
export const INTERVAL = 5000;

/**
 * @typedef {{bounds: number[], counts: number[]}} Counts
 * @typedef {{time: number, kinds: Map<string, Counts>}} Sample
 */

/** @param {Counts} [histogram] */
export const total = histogram => histogram?.counts.reduce((a, b) => a + b, 0) ?? 0;

/**
 * Estimates a quantile in seconds as Prometheus does: along a line within its bucket, and at most the last bound.
 * @type {(histogram: Counts, q: number) => number}
 */
export function quantile(histogram, q) {
  const {bounds, counts} = histogram;
  let rank = q * total(histogram);
  for (const [i, upper] of bounds.entries()) {
    const lower = bounds[i - 1] ?? 0;
    if (counts[i] && rank <= counts[i]) return lower + (upper - lower) * rank / counts[i];
    rank -= counts[i];
  }
  return bounds.at(-1);
}

/** Adds to a sum, unless the buckets differ, as they may during an upgrade. */
function add(sums, kind, bounds, counts) {
  const sum = sums.get(kind) ?? {bounds, counts: counts.map(() => 0)};
  if (String(sum.bounds) === String(bounds)) sums.set(kind, {bounds, counts: sum.counts.map((n, i) => n + counts[i])});
}

export class Delays {
  /** @type {(import('./types.js').Replica & {key: string, cpu?: number})[]} cpu is in cores. */
  replicas = [];
  /** @type {Sample[]} */
  samples = [];
  /** @type {Map<string, Counts>} Everything since the replicas started. */
  overall = new Map();

  /**
   * @param {import('./types.js').App} app
   * @param {AbortSignal} signal
   */
  constructor(app, signal) {
    this.poll = new Poll(app, signal, INTERVAL, async () => this.take((await app.api.call('ListReplicas')).replicas ?? [], app.api.now()));
  }

  /**
   * Returns all the delays of a kind that are in the plot.
   * @type {(kind: string) => Counts | undefined}
   */
  recent(kind) {
    const sums = new Map();
    for (const {bounds, counts} of this.samples.flatMap(sample => sample.kinds.get(kind) ?? [])) add(sums, kind, bounds, counts);
    return sums.get(kind);
  }

  /** @type {(replicas: import('./types.js').Replica[], time: number) => void} */
  take(replicas, time) {
    const earlier = new Map(this.replicas.map(r => [r.key, r.load])), kinds = new Map();
    this.overall = new Map();
    this.replicas = replicas.map(replica => {
      const key = `${replica.service}/${replica.name}`, {load} = replica;
      // A replica that has restarted counts from zero again.
      const before = load && earlier.get(key)?.startTime === load.startTime ? earlier.get(key) : undefined;
      for (const {kind, bounds, counts} of load?.delays ?? []) {
        const old = before?.delays?.find(d => d.kind === kind)?.counts;
        add(this.overall, kind, bounds, counts.map(Number));
        if (before) add(kinds, kind, bounds, counts.map((n, i) => Math.max(0, Number(n) - Number(old?.[i] ?? 0))));
      }
      const seconds = before && (Date.parse(load.time) - Date.parse(before.time)) / 1000;
      return {...replica, key, cpu: seconds ? ((load.cpuSeconds ?? 0) - (before.cpuSeconds ?? 0)) / seconds : undefined};
    });
    this.samples = [...this.samples.filter(sample => sample.time > time - SPAN), {time, kinds}];
  }
}
