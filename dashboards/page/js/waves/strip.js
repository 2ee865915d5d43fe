// A scrolling picture of a signal. It is painted once for each new second, a little wider than its
// window, and the browser's compositor slides it along, so no script runs between the seconds.

import { element } from "../dom.js";

// Samples arrive a second at a time, so smooth scrolling must run behind the newest of them.
const LAG_S = 1.6;
const MAX_LAG_S = 3;
const MAX_SHOWN_S = 10;
const REDUCED_MOTION = matchMedia("(prefers-reduced-motion: reduce)");

/** The stream time at the right edge of a patient's strips. */
export class Playhead {
  endS = 0;
  speed = 1;
  #positionS = -Infinity;
  #setMs = 0;

  get positionS() {
    const playedS = (this.speed * (performance.now() - this.#setMs)) / 1000;
    return Math.min(this.endS, this.#positionS + playedS);
  }

  /** Samples now reach `endS`. A small timing error changes the speed; a large one causes a jump. */
  extendTo(endS) {
    const lagS = endS - this.positionS;
    this.#positionS = endS - (lagS < 0 || lagS > MAX_LAG_S ? LAG_S : lagS);
    this.#setMs = performance.now();
    this.endS = endS;
    this.speed = 1 + 0.1 * (endS - this.#positionS - LAG_S);
  }
}

export class Strip {
  #canvas = element("canvas");
  #playhead;
  #paint;
  #minPxPerS;
  #size = { width: 0, height: 0 };
  #onScreen = false;
  #animation;

  /** `paint(context, {startS, endS, width, height, x})` draws it, with `x(timeS)` in pixels. */
  constructor({ playhead, label, minPxPerS, signal, paint }) {
    this.node = element("div.strip", { role: "img", "aria-label": label }, this.#canvas);
    this.#playhead = playhead;
    this.#paint = paint;
    this.#minPxPerS = minPxPerS;
    this.#observe(ResizeObserver, signal, (entry) => (this.#size = entry.contentRect));
    this.#observe(IntersectionObserver, signal, (entry) => (this.#onScreen = entry.isIntersecting));
  }

  #observe(Observer, signal, onChange) {
    const observer = new Observer((entries) => {
      onChange(entries.at(-1));
      this.draw();
    });
    observer.observe(this.node);
    signal.addEventListener("abort", () => observer.disconnect());
  }

  draw() {
    const { width: windowWidth, height } = this.#size;
    if (!this.#onScreen || !windowWidth || document.hidden) return;
    const { endS, positionS, speed } = this.#playhead;
    // This is read before the painting, so that a slow lane stays in step with the others.
    const positionedMs = performance.now();
    const pxPerS = Math.max(this.#minPxPerS, windowWidth / MAX_SHOWN_S);
    const width = Math.ceil(windowWidth + MAX_LAG_S * pxPerS);
    const x = (timeS) => width - (endS - timeS) * pxPerS;
    const startS = endS - width / pxPerS;
    this.#paint(this.#clearCanvas(width, height), { startS, endS, width, height, x });

    this.#animation?.cancel();
    const aheadS = endS - positionS;
    if (REDUCED_MOTION.matches || !Number.isFinite(aheadS)) return;
    const path = { transform: [`translateX(${aheadS * pxPerS}px)`, "translateX(0)"] };
    this.#animation = this.#canvas.animate(path, (1000 * aheadS) / speed);
    this.#animation.startTime = positionedMs;
  }

  #clearCanvas(width, height) {
    const canvas = this.#canvas;
    const [columns, rows] = [width, height].map((px) => Math.round(px * devicePixelRatio));
    if (canvas.width !== columns || canvas.height !== rows) {
      Object.assign(canvas, { width: columns, height: rows });
      Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
    }
    const context = canvas.getContext("2d");
    context.setTransform(columns / width, 0, 0, rows / height, 0, 0);
    context.clearRect(0, 0, width, height);
    return context;
  }
}
