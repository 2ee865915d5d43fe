// A lane's vertical scale. It follows the usual beat, so one jolt does not flatten the rest.

// The least span, so that a dead sensor's noise is not blown up to look like a heart.
const LEAST_SPAN = { ecg: 0.8, scg: 0.04, gcg: 0.4, pcg: 0.002 };
const HEADROOM = 1.4;
const WINDOW_S = 2;

export class Scale {
  #lane;

  constructor(lane) {
    this.#lane = lane;
    this.span = LEAST_SPAN[lane];
    this.middle = 0;
  }

  /** Changes only when the signal no longer fits, or has become small. */
  fit(trace, endS) {
    const windows = [0, 1, 2, 3, 4]
      .map((back) => trace.extremes(endS - (back + 1) * WINDOW_S, endS - back * WINDOW_S))
      .filter(([low, high]) => low <= high)
      .sort((a, b) => a[1] - a[0] - (b[1] - b[0]));
    if (!windows.length) return;
    const [low, high] = windows[Math.floor(0.7 * windows.length)];
    const span = Math.max(LEAST_SPAN[this.#lane], HEADROOM * (high - low));
    const fits = Math.max(high - this.middle, this.middle - low) < this.span / 2;
    if (fits && span > 0.6 * this.span) return;
    this.span = span;
    this.middle = this.#lane === "ecg" ? (low + high) / 2 : 0;
    this.span = Math.max(span, 2.2 * Math.max(high - this.middle, this.middle - low));
  }

  /** A round size for the calibration bar. */
  get bar() {
    const most = 0.55 * this.span;
    const power = 10 ** Math.floor(Math.log10(most));
    return Number(([5, 2, 1].find((step) => step * power <= most) * power).toPrecision(1));
  }

  y(value, height) {
    return height * (0.5 - (value - this.middle) / this.span);
  }
}
