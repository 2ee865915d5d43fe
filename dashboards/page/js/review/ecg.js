// The ECG viewer. Its address holds what it shows, so that any view can be linked to.

import { rememberQuery } from "../address.js";
import { problemText, read, v1Path } from "../api.js";
import { button, element, render, setText } from "../dom.js";
import { patientLabel } from "../format.js";
import { checkbox, input, select } from "../forms.js";
import { clock, fromLocalText, fullTime, localText, wardNow } from "../time.js";
import { eventPanel } from "./event-panel.js";
import { eventFocus, eventLink } from "./event-text.js";
import { Overview } from "./overview.js";
import { caliperText, lanesOf, paintSheet, paperContext } from "./paper.js";
import { GAINS, Sheet, SPEEDS } from "./sheet.js";
import { rangeOf, StoredSignal } from "./stored-signal.js";

// The newest stored signal is about this old.
const STORED_WITHIN_S = 7;
const REMEMBER_AFTER_MS = 250;
const [PRINT_WIDTH_MM, PRINT_DOTS_PER_MM, PRINT_ROOM_MM] = [180, 12, 210];
const LATEST_TIME = 1e10; // A time beyond this, in the year 2286, is a mistake in the address.
const MOST_ECG_MM = 42;
const HELP =
  "Drag or use ← → to scroll, + − to zoom, Space to play, C for calipers, and P or N for the " +
  "previous or next event. Beats: N normal, S supraventricular, V ventricular, P paced, " +
  "Q unreadable. Between them is their interval in ms.";

export class EcgView {
  node = element("div.stack.ecg");
  #state = { at: NaN, playing: false, measuring: false, ecgMiddle: 0 };
  #sheet = new Sheet(this.#state, (values) => this.#change(values));
  #overview = new Overview((at) => this.#change({ at, playing: false }));
  #status = element("div.actions.note", { role: "status" });
  #printed = element("div.printed");
  #controls;
  #stay;
  #event;
  #stored;
  #signal;
  #isFitted = false;
  #hasOwnGain;
  #frame;
  #drawnMs;
  #rememberTimer;

  constructor({ stay, query, signal }) {
    this.#signal = signal;
    stay
      .then((found) => this.#open(found, query))
      .catch((error) => this.node.append(element("p.empty", problemText(error))));
  }

  /** The newest signal is fetched again as it is stored. */
  update() {
    if (this.#stored) this.#redraw();
  }

  async #open(stay, query) {
    this.#stay = stay;
    this.#event = query.event && (await read(stay.path(["events", query.event])));
    if (this.#signal.aborted) return;
    this.#hasOwnGain = GAINS.includes(Number(query.gain));
    const legs = (query.calipers ?? "").split("_").map(Number);
    Object.assign(this.#state, {
      speed: SPEEDS.find((speed) => speed === Number(query.speed)) ?? 25,
      gain: this.#hasOwnGain ? Number(query.gain) : 10,
      allAxes: query.axes === "all",
      calipers:
        legs.length === 4 && legs.every(Number.isFinite)
          ? [0, 2].map((n) => ({ at: legs[n], mv: legs[n + 1] }))
          : undefined,
    });
    this.#stored = new StoredSignal(stay, () => this.#redraw());
    this.#build();
    if (Math.abs(query.at) < LATEST_TIME) this.#change({ at: Number(query.at) });
    else if (this.#event) this.#change({ at: eventFocus(this.#event, this.#sheet.shownS) });
    else this.#showLatest(!query.paused);
  }

  #build() {
    const [state, sheet, options] = [this.#state, this.#sheet, { signal: this.#signal }];
    const chooser = (name, values, unit) => {
      const choices = values.map((value) => [value, `${value} ${unit}`]);
      const node = select(choices, state[name], {
        "aria-label": name === "gain" ? "Gain" : "Speed",
      });
      node.addEventListener("change", () => this.#change({ [name]: Number(node.value) }));
      return node;
    };
    const controls = (this.#controls = {
      time: input({ type: "datetime-local", step: 1, "aria-label": "Time in the middle" }),
      play: button("Play", () => this.#change({ playing: !state.playing })),
      speed: chooser("speed", SPEEDS, "mm/s"),
      gain: chooser("gain", GAINS, "mm/mV"),
      measure: button("Calipers", () => this.#toggleCalipers()),
      axes: Object.assign(input({ type: "checkbox" }), { checked: state.allAxes }),
    });
    controls.time.addEventListener("change", () => {
      const at = fromLocalText(controls.time.value);
      if (Math.abs(at) < LATEST_TIME) this.#change({ at, playing: false });
    });
    controls.axes.addEventListener("change", () =>
      this.#change({ allAxes: controls.axes.checked }),
    );
    const page = (side, sign, label) =>
      button(sign, () => sheet.scroll(0.8 * side * sheet.shownS), { "aria-label": label });
    const group = (...nodes) => element("div.actions", nodes);
    const toolbar = element(
      "div.toolbar",
      group(page(-1, "‹", "Earlier"), controls.time, page(1, "›", "Later")),
      group(
        controls.play,
        button("Latest", () => this.#showLatest(true)),
        button("‹ Event", () => this.#openNeighbour("newest"), { "aria-label": "Previous event" }),
        button("Event ›", () => this.#openNeighbour("oldest"), { "aria-label": "Next event" }),
      ),
      group(
        controls.speed,
        controls.gain,
        controls.measure,
        button("Print", () => print()),
      ),
    );
    this.node.append(
      this.#event ? eventPanel(this.#stay, this.#event, () => this.#stored.expire()) : "",
      toolbar,
      element("div.paper", sheet.node, this.#status),
      this.#overview.node,
      element("div.toolbar", element("p.note", HELP), checkbox("All axes", controls.axes)),
      this.#printed,
    );
    addEventListener("keydown", (event) => this.#handleKey(event), options);
    addEventListener("resize", () => this.#redraw(), options);
    addEventListener("beforeprint", () => this.#preparePrint(), options);
  }

  #showLatest(playing) {
    const { discharged_at, ended_at } = this.#stay;
    const end = discharged_at ? ended_at : Math.max(ended_at, wardNow()) - STORED_WITHIN_S;
    this.#change({ at: end - this.#sheet.shownS / 2, playing: playing && !discharged_at });
  }

  #toggleCalipers() {
    this.#change({ measuring: !this.#state.measuring, calipers: undefined, playing: false });
  }

  /** Opens the nearest event that comes next in the `order` "newest" or "oldest" first. */
  async #openNeighbour(order) {
    const { began_at = this.#state.at, number = 0 } = this.#event || {};
    const cursor = `${began_at}_${number}`;
    const query = { admission: this.#stay.number, order, cursor, limit: 1 };
    try {
      const [next] = (await read(v1Path(["events"], query))).events;
      if (next) location.hash = eventLink(next);
      else this.#say(`There is no ${order === "newest" ? "earlier" : "later"} event.`);
    } catch (error) {
      this.#say(problemText(error));
    }
  }

  #say(text) {
    this.#status.replaceChildren(text);
  }

  #handleKey(event) {
    const { key, target, ctrlKey, metaKey, altKey } = event;
    if (ctrlKey || metaKey || altKey || target.closest("input, select, dialog")) return;
    if (key === " " && !target.closest("button")) this.#change({ playing: !this.#state.playing });
    else if (key === "c" || (key === "Escape" && this.#state.measuring)) this.#toggleCalipers();
    else if (key === "p" || key === "n") this.#openNeighbour(key === "p" ? "newest" : "oldest");
    else if (!this.#sheet.handleKey(event)) return;
    event.preventDefault();
  }

  #change(values) {
    this.#hasOwnGain ||= "gain" in values;
    this.#drawnMs = undefined;
    Object.assign(this.#state, values);
    this.#redraw();
    clearTimeout(this.#rememberTimer);
    this.#rememberTimer = setTimeout(() => this.#remember(), REMEMBER_AFTER_MS);
  }

  #remember() {
    if (this.#signal.aborted) return;
    const { at, speed, gain, allAxes, calipers, playing } = this.#state;
    rememberQuery({
      admission: this.#stay.number,
      event: this.#event?.id,
      at: playing && at > wardNow() - 60 ? null : at.toFixed(2),
      speed: speed === 25 ? null : speed,
      gain: this.#hasOwnGain ? gain : null,
      axes: allAxes ? "all" : null,
      calipers: calipers?.flatMap(({ at, mv }) => [at.toFixed(3), mv.toFixed(2)]).join("_"),
    });
  }

  #redraw() {
    this.#frame ??= requestAnimationFrame((nowMs) => {
      this.#frame = undefined;
      if (this.#signal.aborted || Number.isNaN(this.#state.at)) return;
      if (this.#state.playing) {
        this.#state.at += (nowMs - (this.#drawnMs ?? nowMs)) / 1000;
        this.#redraw();
      }
      this.#drawnMs = nowMs;
      this.#draw();
    });
  }

  #draw() {
    const [state, controls, span] = [this.#state, this.#controls, this.#sheet.span];
    const pieces = this.#stored.between(span[0] - 10, span[1] + 10);
    this.#fit(pieces, span);
    this.#sheet.draw(pieces);
    this.#overview.draw(this.#stored, span);
    if (document.activeElement !== controls.time) controls.time.value = localText(state.at);
    [controls.speed.value, controls.gain.value] = [state.speed, state.gain];
    setText(controls.play, state.playing ? "Pause" : "Play");
    controls.measure.setAttribute("aria-pressed", state.measuring);
    controls.axes.parentNode.hidden = !pieces.some(
      ({ channels }) => channels.acc_x || channels.gyro_x,
    );
    this.#showStatus(pieces, span);
  }

  /** Centres the first ECG that arrives, and lowers the gain if it would not fit. */
  #fit(pieces, [start, end]) {
    const range = !this.#isFitted && rangeOf(pieces, "ecg", start - 10, end + 10);
    if (!range) return;
    this.#isFitted = true;
    this.#state.ecgMiddle = (range[0] + range[1]) / 2;
    const fits = (gain) => gain * (range[1] - range[0]) < MOST_ECG_MM;
    if (!this.#hasOwnGain) this.#state.gain = [10, 5].find(fits) ?? 2.5;
  }

  #showStatus(pieces, span) {
    const { at, calipers, measuring } = this.#state;
    const piece = pieces.find(({ from, to }) => from <= at && at < to);
    const isEmpty =
      piece &&
      !piece.beats.length &&
      !Object.keys(piece.channels).some((name) => rangeOf(pieces, name, ...span));
    const problem = this.#stored.problem && problemText(this.#stored.problem);
    const measured = calipers
      ? caliperText(calipers)
      : measuring && "Drag across the trace to measure.";
    render(this.#status, [problem, isEmpty && piece.from, measured], () => {
      if (problem || !isEmpty) return problem || measured;
      const jump = (to, offsetS, label) =>
        to &&
        button(`${label} ${clock(1000 * to)}`, () =>
          this.#change({ at: to + offsetS, playing: false }),
        );
      const hours = this.#stay.keep_ecg_hours;
      const kept = `${hours ? `the last ${hours} h of ECG and ` : ""}strips around events`;
      return [
        element("span", `No signal is stored here. Only ${kept} are kept.`),
        jump(piece.stored_before, -5, "Back to"),
        jump(piece.stored_after, 5, "On to"),
      ];
    });
  }

  /** Lays the strip and what surrounds it out in lines, at their true size on paper. */
  #preparePrint() {
    const [state, { patient, name }] = [this.#state, this.#stay];
    const lineS = PRINT_WIDTH_MM / state.speed;
    const pieces = this.#stored.between(state.at - 3 * lineS, state.at + 3 * lineS);
    const layout = lanesOf(pieces, { ...state, ecgMm: 35 });
    const count = [5, 3].find((lines) => lines * layout.height <= PRINT_ROOM_MM) ?? 1;
    const lines = Array.from({ length: count }, (_, index) => {
      const canvas = element("canvas");
      Object.assign(canvas.style, { width: `${PRINT_WIDTH_MM}mm`, height: `${layout.height}mm` });
      const context = paperContext(canvas, PRINT_WIDTH_MM, layout.height, PRINT_DOTS_PER_MM);
      const start = state.at + (index - count / 2) * lineS;
      paintSheet(context, { ...state, ...layout, start, width: PRINT_WIDTH_MM, pieces });
      return canvas;
    });
    const heading = `${patientLabel(patient, name ?? patient)} · ${fullTime(state.at)}`;
    this.#printed.replaceChildren(element("h2", heading), ...lines);
  }
}
