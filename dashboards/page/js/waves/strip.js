// A scrolling picture. It is painted once for each new second, a little wider than its window,
// and the browser's compositor slides it along: no script runs between the seconds.

import { element } from "../dom.js";
import { MOST_BEHIND_S } from "./playhead.js";

const LONGEST_S = 10;
const STILL = matchMedia("(prefers-reduced-motion: reduce)");

export class Strip {
  #canvas = element("canvas");
  #playhead;
  #paint;
  #minPxPerS;
  #size = { width: 0, height: 0 };
  #onScreen = false;
  #sliding;

  /** `paint(context, {startS, endS, width, height, x})` draws it, with `x(timeS)` in pixels. */
  constructor({ playhead, label, minPxPerS, signal, paint }) {
    this.node = element("div.strip", { role: "img", "aria-label": label }, this.#canvas);
    this.#playhead = playhead;
    this.#paint = paint;
    this.#minPxPerS = minPxPerS;
    this.#watch(ResizeObserver, signal, (entry) => (this.#size = entry.contentRect));
    this.#watch(IntersectionObserver, signal, (entry) => (this.#onScreen = entry.isIntersecting));
  }

  #watch(Observer, signal, note) {
    const observer = new Observer((entries) => {
      note(entries.at(-1));
      this.draw();
    });
    observer.observe(this.node);
    signal.addEventListener("abort", () => observer.disconnect());
  }

  draw() {
    const { width: windowWidth, height } = this.#size;
    if (!this.#onScreen || !windowWidth || document.hidden) return;
    const { endS, positionS, speed } = this.#playhead;
    const positionedMs = performance.now(); // before the painting, so that lanes stay in step
    const pxPerS = Math.max(this.#minPxPerS, windowWidth / LONGEST_S);
    const width = Math.ceil(windowWidth + MOST_BEHIND_S * pxPerS);
    const x = (timeS) => width - (endS - timeS) * pxPerS;
    const startS = endS - width / pxPerS;
    this.#paint(this.#blank(width, height), { startS, endS, width, height, x });

    this.#sliding?.cancel();
    const aheadS = endS - positionS;
    if (STILL.matches || !Number.isFinite(aheadS)) return;
    const path = { transform: [`translateX(${aheadS * pxPerS}px)`, "translateX(0)"] };
    this.#sliding = this.#canvas.animate(path, (1000 * aheadS) / speed);
    this.#sliding.startTime = positionedMs;
  }

  #blank(width, height) {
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
