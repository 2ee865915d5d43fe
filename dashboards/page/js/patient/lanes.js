// The scrolling lanes: one for each signal that the patient has, and the scalogram.

import { element, setText } from "../dom.js";
import { paintLabels, paintSeconds, paintSelection } from "../waves/paint.js";
import { Scalogram } from "../waves/scalogram.js";
import { LANE_NAMES, Signals } from "../waves/signals.js";
import { Strip } from "../waves/strip.js";

const MAX_MOTION_BEATS = 64;

export class Lanes {
  node = element("div.lanes", element("p.empty", "Waiting for a signal"));
  #signals = new Signals();
  #scalogram = new Scalogram();
  #motionBeats = [];
  #lanes = new Map();
  #signal;

  constructor(signal) {
    this.#signal = signal;
  }

  add(chunks) {
    this.#signals.add(chunks);
    const { judged, end_s } = chunks.at(-1);
    const renewedS = judged[0]?.start_s ?? end_s;
    const older = this.#motionBeats.filter(({ start_s }) => start_s < renewedS);
    this.#motionBeats = [...older, ...judged].slice(-MAX_MOTION_BEATS);
    const lanes = this.#signals.shown.map((name) => this.#lane(name, ...LANE_NAMES[name]));
    const scalograms = chunks.map((chunk) => chunk.scalogram).filter(Boolean);
    for (const chunk of scalograms) this.#scalogram.write(chunk);
    if (scalograms.length) lanes.push(this.#scalogramLane(scalograms.at(-1)));
    const nodes = lanes.map(({ node }) => node);
    if (nodes.some((node) => !node.isConnected)) this.node.replaceChildren(...nodes);
    for (const { strip } of lanes) strip.draw();
  }

  #lane(name, title, meaning) {
    if (!this.#lanes.has(name)) {
      const [note, bar] = [element("span", meaning), element("div.calibration")];
      const strip = new Strip({
        playhead: this.#signals.playhead,
        label: `${title}: ${meaning}`,
        minPxPerS: 90,
        signal: this.#signal,
        paint: (context, view) => this.#paint(context, view, name, bar),
      });
      const legend = element("div.legend", element("h2", title), note, bar);
      const node = element("div.lane", { "data-lane": name }, legend, strip.node);
      this.#lanes.set(name, { node, strip, note, bar });
    }
    return this.#lanes.get(name);
  }

  #scalogramLane({ of, frequencies_hz }) {
    const lane = this.#lane("scalogram", "Scalogram", "Wavelet transform");
    const range = `${frequencies_hz.at(-1)} to ${frequencies_hz[0]} Hz`;
    setText(lane.note, `Frequencies in the ${LANE_NAMES[of][0]}, ${range}`);
    return lane;
  }

  #paint(context, view, name, bar) {
    if (name === "scalogram") return this.#scalogram.paint(context, view);
    const signals = this.#signals;
    paintSeconds(context, view);
    signals.paint(context, view, name);
    if (name === "ecg") paintLabels(context, view, signals.beatsS, signals.labels);
    if (name === signals.shown[1]) paintSelection(context, view, this.#motionBeats);
    const { trace, scale } = signals.lanes.get(name) ?? {};
    if (trace?.unit) {
      setText(bar, `${scale.calibration} ${trace.unit}`);
      bar.style.height = `${(view.height * scale.calibration) / scale.span}px`;
    }
  }
}
