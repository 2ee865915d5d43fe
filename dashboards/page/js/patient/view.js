// The live view of one patient: waveforms, numbers, trends and history.

import { patientLink } from "../address.js";
import { ratePriority } from "../alerts.js";
import { patientPath } from "../api.js";
import { element, render } from "../dom.js";
import { ensembleCard, recentBeatsCard } from "./beats.js";
import { AlertHistory } from "./history.js";
import { Lanes } from "./lanes.js";
import { numbers } from "./numbers.js";
import { screeningCard } from "./screening.js";
import { Trends } from "./trends.js";

export class PatientView {
  #id;
  #numbers = element("div.numbers");
  #recentBeats = element("div.slot");
  #ensemble = element("div.slot");
  #screening = element("div.slot");
  #lanes;
  #trends;
  #history;
  #latest = {};

  constructor({ patient: id, signal }) {
    this.#id = id;
    this.path = patientPath(id);
    this.#lanes = new Lanes(signal);
    this.#trends = new Trends(id, signal);
    this.#history = new AlertHistory(id);
    const pause = element("a.button", { href: patientLink(id, "ecg", { paused: 1 }) }, "Pause");
    this.node = element(
      "div.stack",
      element("div.signals", element("div.traces", this.#lanes.node, pause), this.#numbers),
      element("div.cards", this.#recentBeats, this.#ensemble, this.#screening),
      element("div.cards.retrospective", this.#trends.node, this.#history.node),
    );
  }

  update({ patients, detail }, chunks) {
    const patient = patients.find(({ id }) => id === this.#id);
    if (chunks.length) {
      this.#lanes.add(chunks);
      this.#latest = chunks.at(-1);
    }
    const { lanes = {}, judged = [], ensemble } = this.#latest;
    const hasBeats = "ecg" in lanes && ("scg" in lanes || "gcg" in lanes);
    const hasIntervals = "ecg" in lanes && "scg" in lanes;
    // An ensemble is shown only while the intervals from it are current.
    const current = "beats" in detail.intervals ? { ensemble, beats: detail.intervals.beats } : {};
    const priority = ratePriority(patient.alerts);
    render(this.#numbers, [detail, priority], () => numbers(detail, lanes, priority));
    render(this.#recentBeats, hasBeats && judged, () => hasBeats && recentBeatsCard(judged));
    render(this.#ensemble, hasIntervals && current, () => hasIntervals && ensembleCard(current));
    render(this.#screening, [detail.screening, detail.now_s], () => screeningCard(detail));
    this.#trends.update();
    this.#history.update(patient.alerts);
  }
}
