// The stream time at a strip's right edge.

// Samples come a second at a time, so the picture runs this far behind the newest as it arrives.
const BEHIND_S = 1.6;
export const MOST_BEHIND_S = 3;

export class Playhead {
  endS = 0;
  speed = 1;
  #positionS = -Infinity;
  #setMs = 0;

  get positionS() {
    const playedS = (this.speed * (performance.now() - this.#setMs)) / 1000;
    return Math.min(this.endS, this.#positionS + playedS);
  }

  /** Samples now reach `endS`. A small error is run out; a large one is jumped. */
  reach(endS) {
    const behindS = endS - this.positionS;
    this.#positionS = endS - (behindS < 0 || behindS > MOST_BEHIND_S ? BEHIND_S : behindS);
    this.#setMs = performance.now();
    this.endS = endS;
    this.speed = 1 + 0.1 * (endS - this.#positionS - BEHIND_S);
  }
}
