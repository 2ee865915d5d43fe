// The minutes around the large strip, in the small lines of a Holter's "full disclosure".

import { element, setText } from "../dom.js";
import { timeText } from "../time.js";
import { paintOutline, paperContext } from "./paper.js";
import { rangeOf } from "./stored-signal.js";

const LINES = 5;
const [LINE_MM, PX_PER_MM] = [11, 4];

export class Overview {
  #lines = Array.from({ length: LINES }, () => ({
    canvas: element("canvas"),
    time: element("time"),
    shown: element("i"),
  }));
  node = element(
    "div.overview",
    { role: "img", "aria-label": "The minutes around the strip" },
    this.#lines.map(({ canvas, time, shown }) => element("div", canvas, time, shown)),
  );
  #start = NaN;
  #drawn = [];

  constructor(onChoose) {
    this.#lines.forEach(({ canvas }, index) => {
      canvas.addEventListener("click", ({ offsetX }) => {
        onChoose(this.#start + this.#lineS * (index + offsetX / canvas.clientWidth));
      });
    });
  }

  get #lineS() {
    return innerWidth > 900 ? 60 : 20;
  }

  /** Shows where the span `shown` lies. The lines move only when it leaves them. */
  draw(signal, shown) {
    const [lineS, at] = [this.#lineS, (shown[0] + shown[1]) / 2];
    if (!(at >= this.#start && at < this.#start + LINES * lineS && this.#start % lineS === 0)) {
      this.#start = (Math.floor(at / lineS) - Math.floor(LINES / 2)) * lineS;
    }
    const span = [this.#start, this.#start + LINES * lineS];
    const pieces = signal.between(...span);
    const drawn = [this.#start, this.node.clientWidth, ...pieces];
    const isNew = drawn.length !== this.#drawn.length || drawn.some((x, n) => x !== this.#drawn[n]);
    const range = isNew ? rangeOf(pieces, "ecg", ...span) : undefined;
    this.#drawn = drawn;
    this.#lines.forEach((line, index) => {
      const start = this.#start + index * lineS;
      const [left, right] = shown.map((edge) => Math.max(0, Math.min(1, (edge - start) / lineS)));
      Object.assign(line.shown.style, {
        left: `${100 * left}%`,
        width: `${100 * (right - left)}%`,
      });
      line.shown.hidden = left === right;
      if (!isNew) return;
      setText(line.time, timeText(start, "seconds"));
      const width = this.node.clientWidth / PX_PER_MM;
      const context = paperContext(line.canvas, width, LINE_MM, PX_PER_MM * devicePixelRatio);
      paintOutline(context, pieces, { start, end: start + lineS, width, height: LINE_MM, range });
    });
  }
}
