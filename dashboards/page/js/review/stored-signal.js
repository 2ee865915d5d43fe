// A patient's stored signal, fetched a piece at a time as it comes into view.

import { read } from "../api.js";
import { wardNow } from "../time.js";

const PIECE_S = 60;
const MOST_PIECES = 24;
// The last seconds reach the store this late, so a piece that has them is fetched again.
const SETTLED_S = 20;
const AGAIN_MS = 2000;

/** One answer of the route `signals`, with samples in their units, NaN in gaps, and each `peak`. */
export async function readPiece(path) {
  const piece = await read(path);
  for (const channel of Object.values(piece.channels)) {
    const { samples, scale } = channel;
    channel.samples = Float32Array.from(samples, (value) => (value === null ? NaN : value * scale));
  }
  for (const [name, channel] of Object.entries(piece.channels)) {
    channel.peak = Math.max(...(rangeOf([piece], name, piece.from, piece.to) ?? [0]).map(Math.abs));
  }
  return piece;
}

export class StoredSignal {
  problem;
  #stay;
  #onChange;
  #pieces = new Map();
  #dueMs = new Map();

  constructor(stay, onChange) {
    this.#stay = stay;
    this.#onChange = onChange;
  }

  /** The pieces of a span that have arrived. The others are asked for, and `onChange` follows. */
  between(start, end) {
    const starts = [];
    for (let at = Math.floor(start / PIECE_S) * PIECE_S; at < end; at += PIECE_S) starts.push(at);
    for (const at of starts) if (performance.now() >= (this.#dueMs.get(at) ?? 0)) this.#fetch(at);
    return starts.map((at) => this.#pieces.get(at)).filter(Boolean);
  }

  /** Has every piece fetched again, because an event in it has changed. */
  expire() {
    this.#dueMs.clear();
    this.#onChange();
  }

  async #fetch(from) {
    this.#dueMs.set(from, Infinity);
    const to = from + PIECE_S;
    let isFinal = Boolean(this.#stay.discharged_at) || to + SETTLED_S < wardNow();
    try {
      this.#pieces.set(
        from,
        await readPiece(this.#stay.path(["signals"], { from, to, filtered: true })),
      );
      this.problem = undefined;
    } catch (error) {
      [this.problem, isFinal] = [error, false];
    }
    this.#dueMs.set(from, isFinal ? Infinity : performance.now() + AGAIN_MS);
    const distance = (at) => Math.abs(at - from);
    const byDistance = [...this.#pieces.keys()].sort((a, b) => distance(a) - distance(b));
    for (const at of byDistance.slice(MOST_PIECES)) {
      this.#pieces.delete(at);
      this.#dueMs.delete(at);
    }
    this.#onChange();
  }
}

/** Calls `visit(at, value)` for each of a channel's samples in a span, missing ones too. */
export function eachSample(pieces, channel, start, end, visit) {
  for (const { from, channels } of pieces) {
    if (!channels[channel]) {
      visit(from, NaN);
      continue;
    }
    const { samples, rate_hz } = channels[channel];
    const last = Math.min(samples.length - 1, Math.ceil((end - from) * rate_hz));
    for (let n = Math.max(0, Math.floor((start - from) * rate_hz)); n <= last; n++) {
      visit(from + n / rate_hz, samples[n]);
    }
  }
}

/** The range of nearly all of a channel's values in a span, or undefined if it has none. */
export function rangeOf(pieces, channel, start, end) {
  const values = [];
  eachSample(pieces, channel, start, end, (_, value) => Number.isNaN(value) || values.push(value));
  if (!values.length) return undefined;
  const sorted = Float32Array.from(values).sort();
  const spare = Math.floor(0.001 * sorted.length);
  return [sorted[spare], sorted.at(-1 - spare)];
}
