// One patient at a glance.

import { alertBand, ratePriority, severity, worstFirst } from "../alerts.js";
import { element, render, setText } from "../dom.js";
import { fixed, patientLink } from "../format.js";
import { LANE_NAMES, Signals } from "../waves/signals.js";
import { Strip } from "../waves/strip.js";

export class Tile {
  severity = 0;
  #signals = new Signals();
  #lane = element("span.lane-name");
  #rate = element("span.value");
  #unit = element("span.unit");
  #state = element("div.state");
  #strip;

  constructor({ id, name }, signal) {
    const signals = this.#signals;
    this.#strip = new Strip({
      playhead: signals.playhead,
      label: `Trace of ${name}`,
      leastPxPerS: 64,
      signal,
      paint: (context, view) => signals.paint(context, view, signals.shown[0]),
    });
    this.node = element(
      "li.tile",
      { tabindex: -1, "data-patient": id },
      element("h2", element("a", { href: patientLink(id), title: name }, name), this.#lane),
      this.#strip.node,
      element("p.rate", this.#rate, this.#unit),
      this.#state,
    );
  }

  update({ name, heart_rate_bpm, heart_rate_source, alerts }) {
    setText(this.#rate, fixed(heart_rate_bpm));
    const unit = heart_rate_source === "motion" ? "bpm · motion" : "bpm";
    setText(this.#unit, heart_rate_bpm == null ? "no rate" : unit);
    this.#rate.classList.toggle("unknown", heart_rate_bpm == null);
    this.#rate.dataset.priority = ratePriority(alerts);
    const [worst, ...others] = worstFirst(alerts);
    this.severity = severity(worst);
    this.node.dataset.priority = worst?.priority ?? "";
    render(this.#state, [worst, others.length], () => {
      if (!worst) return element("div.band", "No alerts");
      const title = element("strong", { title: worst.message }, worst.title);
      const more = others.length ? ` +${others.length}` : "";
      return alertBand(worst, name, title, worst.latched && " (ended)", more);
    });
  }

  add(pieces) {
    this.#signals.add(pieces);
    setText(this.#lane, LANE_NAMES[this.#signals.shown[0]]?.[0] ?? "No signal");
    this.#strip.draw();
  }
}
