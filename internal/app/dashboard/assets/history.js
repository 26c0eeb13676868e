// @ts-check
// The figures of the last few minutes. The server keeps no history, so it starts when the page opens.

/** @typedef {{time: number, value: number | null}} Point A null value is a gap. */

const shortestSpan = 60_000;
const longestSpan = 300_000;
const longestSilence = 15_000;
// Rates are taken over a few readings, or a trickle of requests would flicker.
const rateSpan = 2_500;

export class History {
  /** @type {Map<string, Point[]>} */
  #series = new Map();
  /** @type {Map<string, {time: number, total: number}[]>} */
  #counters = new Map();
  #start = Infinity;
  now = 0;

  /** Begins the readings of one moment. @param {number} time */
  advance(time) {
    if (time < this.now) {
      this.#series.clear();
      this.#counters.clear();
    } else if (time - this.now > longestSilence) {
      this.interrupt();
    }
    this.now = time;
    this.#start = Math.min(this.#start, time);
    for (const [key, points] of this.#series) {
      while (points.length > 0 && points[0].time < time - longestSpan) points.shift();
      if (points.length > 0) continue;
      this.#series.delete(key);
      this.#counters.delete(key);
    }
  }

  /** Leaves a gap, so that no line is drawn through a time of which nothing is known. */
  interrupt() {
    this.#counters.clear();
    for (const key of this.#series.keys()) if (this.latest(key) !== null) this.gauge(key, null);
  }

  /** The milliseconds that the plots cover: whole minutes, more as they fill. */
  get span() {
    return Math.min(longestSpan, shortestSpan * (1 + Math.floor((this.now - this.#start) / shortestSpan)));
  }

  /** @param {string} key @param {number | null} value */
  gauge(key, value) {
    const points = this.points(key);
    points.push({ time: this.now, value });
    this.#series.set(key, points);
  }

  /** Records and returns the rate per second of a counter. @param {string} key @param {number} total */
  counter(key, total) {
    let earlier = this.#counters.get(key) ?? [];
    // A counter that falls has been through a restart.
    if (earlier.some((reading) => reading.total > total)) earlier = [];
    while (earlier.length > 1 && this.now - earlier[1].time >= rateSpan) earlier.shift();
    const from = earlier.at(0);
    const rate = from && from.time < this.now ? ((total - from.total) * 1000) / (this.now - from.time) : null;
    this.#counters.set(key, [...earlier, { time: this.now, total }]);
    this.gauge(key, rate);
    return rate;
  }

  /** @param {string} key */
  points(key) {
    return this.#series.get(key) ?? [];
  }

  /** @param {string} key */
  latest(key) {
    return this.points(key).at(-1)?.value ?? null;
  }
}
