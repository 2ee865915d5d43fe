// One patient's waveforms in the browser.

import { paintBeats, paintTrace } from "./paint.js";
import { Playhead } from "./playhead.js";
import { Trace } from "./samples.js";
import { Scale } from "./scale.js";

export const LANE_NAMES = {
  ecg: ["ECG", "Electrocardiogram"],
  scg: ["SCG", "Chest vibration"],
  gcg: ["GCG", "Chest rotation"],
  pcg: ["PCG", "Heart sound"],
  beats: ["Beats", "From the strap"],
};

export class Signals {
  playhead = new Playhead();
  lanes = new Map();
  /** The lanes of the latest piece, or "beats" for a strap. */
  shown = [];
  beatsS = [];

  add(pieces) {
    for (const [name, samples] of pieces.flatMap((piece) => Object.entries(piece.lanes))) {
      if (!this.lanes.has(name)) {
        this.lanes.set(name, { trace: new Trace(samples), scale: new Scale(name) });
      }
      this.lanes.get(name).trace.write(samples);
    }
    const { lanes, beats_s, end_s } = pieces.at(-1);
    this.shown = Object.keys(lanes);
    if (!this.shown.length && beats_s.length) this.shown = ["beats"];
    this.beatsS = beats_s;
    this.playhead.reach(end_s);
  }

  paint(context, view, name) {
    if (name === "beats") paintBeats(context, view, this.beatsS);
    if (!this.lanes.has(name)) return;
    const { trace, scale } = this.lanes.get(name);
    scale.fit(trace, view.endS);
    paintTrace(context, view, name, trace, scale);
  }
}
