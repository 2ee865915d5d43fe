// The large strip of the ECG viewer, which is scrolled, zoomed and measured by mouse, touch or keys.

import { element } from "../dom.js";
import { lanesOf, paintSheet, paperContext } from "./paper.js";

export const SPEEDS = [6.25, 12.5, 25, 50, 100];
export const GAINS = [2.5, 5, 10, 20, 40];
const GRAB_MM = 3;
const PINCH_RATIO = 1.5;
const CALIPER_STEP_S = 0.004;

const stepped = (values, value, by) => values[values.indexOf(value) + by] ?? value;

export class Sheet {
  node = element("canvas.sheet", { tabindex: 0, role: "img", "aria-label": "ECG on paper" });
  #state;
  #change;
  #pointers = new Map();
  #gesture;
  #layout;
  #zoomedMs = 0;

  /** `change(values)` alters `state`: {at, speed, gain, measuring, calipers, …}. */
  constructor(state, change) {
    [this.#state, this.#change] = [state, change];
    this.node.addEventListener("pointerdown", (event) => this.#press(event));
    this.node.addEventListener("pointermove", (event) => this.#move(event));
    for (const name of ["pointerup", "pointercancel"]) {
      this.node.addEventListener(name, ({ pointerId }) => {
        this.#pointers.delete(pointerId);
        this.#gesture = undefined;
      });
    }
    this.node.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
  }

  get pxPerMm() {
    return innerWidth > 900 ? 5 : 4;
  }

  get shownS() {
    return (this.node.clientWidth || innerWidth) / this.pxPerMm / this.#state.speed;
  }

  get span() {
    return [-0.5, 0.5].map((side) => this.#state.at + side * this.shownS);
  }

  draw(pieces) {
    const [[start], state] = [this.span, this.#state];
    this.#layout = lanesOf(pieces, { ...state, ecgMm: 45 });
    const [width, { height }] = [this.shownS * state.speed, this.#layout];
    this.node.style.height = `${height * this.pxPerMm}px`;
    this.node.classList.toggle("measuring", state.measuring);
    const context = paperContext(this.node, width, height, this.pxPerMm * devicePixelRatio);
    paintSheet(context, { ...state, ...this.#layout, start, width, pieces });
  }

  scroll(byS) {
    this.#change({ at: this.#state.at + byS, playing: false });
  }

  zoom(by) {
    this.#change({ speed: stepped(SPEEDS, this.#state.speed, by) });
  }

  /** Acts on a key, and returns whether it was one of the sheet's. */
  handleKey({ key, shiftKey }) {
    const { measuring, gain } = this.#state;
    const side = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (side && measuring) this.#nudgeCalipers(side * CALIPER_STEP_S, shiftKey);
    else if (side) this.scroll(side * (shiftKey ? this.shownS : 1));
    else if (key === "PageUp" || key === "PageDown") this.scroll(key === "PageUp" ? -60 : 60);
    else if ("+=-".includes(key)) this.zoom(key === "-" ? -1 : 1);
    else if (key === "g" || key === "G")
      this.#change({ gain: stepped(GAINS, gain, shiftKey ? -1 : 1) });
    else return false;
    return true;
  }

  #nudgeCalipers(byS, movesBoth) {
    const { at, calipers = [at - 0.4, at + 0.4].map((at) => ({ at, mv: 0 })) } = this.#state;
    const moved = calipers.map((leg, n) => (n || movesBoth ? { ...leg, at: leg.at + byS } : leg));
    this.#change({ calipers: moved });
  }

  /** The time and the ECG's voltage under a pointer. */
  #point({ clientX, clientY }) {
    const { left, top } = this.node.getBoundingClientRect();
    const { zero, gain } = this.#layout.lanes[0];
    const at = this.span[0] + (clientX - left) / this.pxPerMm / this.#state.speed;
    return { at, mv: (zero - (clientY - top) / this.pxPerMm) / gain };
  }

  #press(event) {
    if (!this.#layout || event.button) return;
    this.node.setPointerCapture(event.pointerId);
    this.#pointers.set(event.pointerId, event.clientX);
    const { measuring, calipers, speed } = this.#state;
    if (this.#pointers.size === 2) {
      this.#gesture = { pinchPx: this.#spreadPx };
    } else if (measuring || event.shiftKey) {
      const point = this.#point(event);
      const grabbed = calipers?.findIndex(({ at }) => Math.abs(at - point.at) * speed < GRAB_MM);
      this.#gesture = { fixedLeg: grabbed >= 0 ? calipers[1 - grabbed] : point };
      this.#change({ playing: false });
    } else {
      this.#gesture = {};
    }
  }

  get #spreadPx() {
    const [first, second] = this.#pointers.values();
    return Math.max(20, Math.abs(second - first));
  }

  #move(event) {
    const [gesture, beforePx] = [this.#gesture, this.#pointers.get(event.pointerId)];
    if (!gesture || beforePx === undefined) return;
    this.#pointers.set(event.pointerId, event.clientX);
    if (gesture.fixedLeg) {
      this.#change({ calipers: [gesture.fixedLeg, this.#point(event)] });
    } else if (gesture.pinchPx) {
      const steps = Math.log(this.#spreadPx / gesture.pinchPx) / Math.log(PINCH_RATIO);
      if (Math.abs(steps) < 1) return;
      gesture.pinchPx = this.#spreadPx;
      this.zoom(Math.sign(steps));
    } else {
      this.scroll((beforePx - event.clientX) / this.pxPerMm / this.#state.speed);
    }
  }

  #wheel(event) {
    event.preventDefault();
    const { deltaX, deltaY, ctrlKey, timeStamp } = event;
    if (!ctrlKey) return this.scroll((deltaX + deltaY) / this.pxPerMm / this.#state.speed);
    // A touchpad's pinch sends many small events, which must not run through every speed at once.
    if (timeStamp - this.#zoomedMs < 250) return;
    this.#zoomedMs = timeStamp;
    this.zoom(-Math.sign(deltaY));
  }
}
