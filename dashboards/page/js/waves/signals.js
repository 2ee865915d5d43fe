// The last seconds of one patient's waveforms, and the vertical scale of each.

import { paintBeats, paintTrace } from "./paint.js";
import { Playhead } from "./strip.js";

export const LANE_NAMES = {
  ecg: ["ECG", "Electrical activity"],
  scg: ["SCG", "Chest vibration"],
  gcg: ["GCG", "Chest rotation"],
  pcg: ["PCG", "Heart sound"],
  beats: ["Beats", "From the strap"],
};

const MISSING_SAMPLE = -32768;
const KEPT_S = 16;
// A lane spans at least this much, so that a dead sensor's noise cannot look like a heartbeat.
const MIN_SPAN = { ecg: 0.8, scg: 0.04, gcg: 0.4, pcg: 0.002 };
const HEADROOM = 1.4;
const WINDOW_S = 2;

export class Signals {
  playhead = new Playhead();
  lanes = new Map();
  /** The names of the lanes that have samples now, or "beats" for a strap, which has no waveform. */
  shown = [];
  beatsS = [];
  labels = [];

  add(chunks) {
    for (const [name, samples] of chunks.flatMap((chunk) => Object.entries(chunk.lanes))) {
      if (!this.lanes.has(name)) {
        this.lanes.set(name, { trace: new Trace(samples), scale: new Scale(name) });
      }
      this.lanes.get(name).trace.write(samples);
    }
    const { lanes, beats_s, labels, end_s } = chunks.at(-1);
    this.shown = Object.keys(lanes);
    if (!this.shown.length && beats_s.length) this.shown = ["beats"];
    this.beatsS = beats_s;
    this.labels = labels;
    this.playhead.extendTo(end_s);
  }

  paint(context, view, name) {
    if (name === "beats") paintBeats(context, view, this.beatsS);
    if (!this.lanes.has(name)) return;
    const { trace, scale } = this.lanes.get(name);
    scale.fit(trace, view.endS);
    paintTrace(context, view, name, trace, scale);
  }
}

export const bytes = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

/** Decodes the monitor's base64 of 16-bit integers into values, with NaN for a missing one. */
export function unpack({ data, step }) {
  const whole = new Int16Array(bytes(data).buffer);
  return Float32Array.from(whole, (value) => (value === MISSING_SAMPLE ? NaN : value * step));
}

/** A ring buffer indexed by sample number, which is stream time multiplied by the sample rate. */
class Trace {
  #ring;
  #end = 0;

  constructor({ rate_hz, unit }) {
    this.rateHz = rate_hz;
    this.unit = unit;
    this.#ring = new Float32Array(KEPT_S * rate_hz).fill(NaN);
  }

  write(chunk) {
    const ring = this.#ring;
    const samples = unpack(chunk);
    for (let n = Math.max(this.#end, chunk.first - ring.length); n < chunk.first; n++) {
      ring[n % ring.length] = NaN;
    }
    samples.forEach((value, index) => (ring[(chunk.first + index) % ring.length] = value));
    this.#end = Math.max(this.#end, chunk.first + samples.length);
  }

  at(n) {
    const isHeld = n >= 0 && n < this.#end && n >= this.#end - this.#ring.length;
    return isHeld ? this.#ring[n % this.#ring.length] : NaN;
  }

  /** The lowest and highest value in a span of time. Both are infinite if it has no samples. */
  extremes(startS, endS) {
    let [low, high] = [Infinity, -Infinity];
    for (let n = Math.ceil(startS * this.rateHz); n < endS * this.rateHz; n++) {
      const value = this.at(n);
      if (value < low) low = value;
      if (value > high) high = value;
    }
    return [low, high];
  }
}

/** A lane's vertical scale. It follows the typical beat, so one jolt does not flatten the rest. */
class Scale {
  #lane;

  constructor(lane) {
    this.#lane = lane;
    this.span = MIN_SPAN[lane];
    this.middle = 0;
  }

  /** Rescales only when the signal no longer fits or has become small, to keep the picture calm. */
  fit(trace, endS) {
    const windows = [0, 1, 2, 3, 4]
      .map((back) => trace.extremes(endS - (back + 1) * WINDOW_S, endS - back * WINDOW_S))
      .filter(([low, high]) => low <= high)
      .sort((a, b) => a[1] - a[0] - (b[1] - b[0]));
    if (!windows.length) return;
    const [low, high] = windows[Math.floor(0.7 * windows.length)];
    const span = Math.max(MIN_SPAN[this.#lane], HEADROOM * (high - low));
    const fits = Math.max(high - this.middle, this.middle - low) < this.span / 2;
    if (fits && span > 0.6 * this.span) return;
    this.span = span;
    this.middle = this.#lane === "ecg" ? (low + high) / 2 : 0;
    this.span = Math.max(span, 2.2 * Math.max(high - this.middle, this.middle - low));
  }

  /** A round size for the calibration bar, in the lane's unit. */
  get calibration() {
    const most = 0.55 * this.span;
    const power = 10 ** Math.floor(Math.log10(most));
    return Number(([5, 2, 1].find((step) => step * power <= most) * power).toPrecision(1));
  }

  y(value, height) {
    return height * (0.5 - (value - this.middle) / this.span);
  }
}
