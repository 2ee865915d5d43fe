// Samples as the monitor packs them, and the last seconds of one lane.

const UNKNOWN = -32768;
const KEPT_S = 16;

export const bytes = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

export function unpack({ data, step }) {
  const whole = new Int16Array(bytes(data).buffer);
  return Float32Array.from(whole, (value) => (value === UNKNOWN ? NaN : value * step));
}

/** A ring addressed by sample number, which is stream time multiplied by the rate. */
export class Trace {
  #ring;
  #end = 0;

  constructor({ rate_hz, unit }) {
    this.rateHz = rate_hz;
    this.unit = unit;
    this.#ring = new Float32Array(KEPT_S * rate_hz).fill(NaN);
  }

  write(piece) {
    const ring = this.#ring;
    const samples = unpack(piece);
    for (let n = Math.max(this.#end, piece.first - ring.length); n < piece.first; n++) {
      ring[n % ring.length] = NaN;
    }
    samples.forEach((value, index) => (ring[(piece.first + index) % ring.length] = value));
    this.#end = Math.max(this.#end, piece.first + samples.length);
  }

  at(n) {
    const isHeld = n >= 0 && n < this.#end && n >= this.#end - this.#ring.length;
    return isHeld ? this.#ring[n % this.#ring.length] : NaN;
  }

  /** The lowest and highest value of a span; infinite if none is known. */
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
