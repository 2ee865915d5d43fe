// The ward view: one tile for each patient, with the worst alerts first.

import { patientLink } from "./address.js";
import { alertBanners, idBadge, ratePriority, severity, worstFirst } from "./alerts.js";
import { element, render, setText } from "./dom.js";
import { fixed, patientLabel, words } from "./format.js";
import { eventTitle } from "./review/event-text.js";
import { Unseen } from "./review/seen.js";
import { SilenceNotes } from "./standby.js";
import { clock } from "./time.js";
import { LANE_NAMES, Signals } from "./waves/signals.js";
import { Strip } from "./waves/strip.js";

const GRAVE_KINDS = ["ventricular_tachycardia", "asystole", "ventricular_fibrillation"];

/** A new name, or a new person in the bed, gets a new tile. */
const tileKey = ({ id, name, admission }) => JSON.stringify([id, name, admission]);

export const admitLink = () =>
  element("a.button.needs-nurse.needs-ward", { href: "#/admit" }, "Admit a patient");

export class WardView {
  path = "ward";
  title = "Ward";
  #list = element("ul.tiles");
  #tiles = new Map();
  #unseen = new Unseen();
  #signal;
  #nobody = element("p.empty", { hidden: "" }, "Nobody is being monitored.");
  node = element(
    "div.ward",
    element("h1.visually-hidden", "Ward"),
    this.#list,
    this.#nobody,
    element("div.actions", admitLink()),
  );

  constructor({ signal }) {
    this.#signal = signal;
  }

  update({ patients }, chunks) {
    this.#unseen.refresh();
    const tiles = patients.map((patient) => {
      const tile = this.#tiles.get(tileKey(patient)) ?? new Tile(patient, this.#signal);
      const ownChunks = chunks.filter((chunk) => chunk.patient === patient.id);
      tile.update(patient, ownChunks);
      tile.showUnseen(this.#unseen.of(patient.admission), patient.alerts);
      return tile;
    });
    this.#tiles = new Map(patients.map((patient, index) => [tileKey(patient), tiles[index]]));
    this.#nobody.hidden = patients.length > 0;
    this.#list.classList.toggle("few", patients.length <= 6);
    // The document itself is sorted, so that the keyboard also reaches the worst first.
    tiles.sort((a, b) => b.severity - a.severity);
    tiles.forEach(({ node }, index) => {
      const occupant = this.#list.children[index];
      if (occupant !== node) this.#list.insertBefore(node, occupant ?? null);
    });
    while (this.#list.children.length > tiles.length) this.#list.lastChild.remove();
  }
}

class Tile {
  severity = 0;
  #signals = new Signals();
  #laneName = element("span.lane-name");
  #rate = element("span.value");
  #unit = element("span.unit");
  #alerts = element("div.banners");
  #silences = new SilenceNotes();
  #unseen = element("p.unseen");
  #strip;
  #traceName = "";

  constructor({ id, name }, signal) {
    const signals = this.#signals;
    this.#strip = new Strip({
      playhead: signals.playhead,
      label: `Trace of ${patientLabel(id, name)}`,
      minPxPerS: 64,
      signal,
      paint: (context, view) => signals.paint(context, view, signals.shown[0]),
    });
    const link = element("a", { href: patientLink(id), title: patientLabel(id, name) }, name);
    this.node = element(
      "li.tile",
      { tabindex: -1, "data-patient": id },
      element("h2", idBadge(id, name), link, this.#laneName),
      this.#strip.node,
      element("p.rate", this.#rate, this.#unit),
      this.#alerts,
      this.#silences.node,
      this.#unseen,
    );
    // The tile's one link serves the keyboard, and leads to the same list by way of a tab.
    this.#unseen.addEventListener("click", () => (location.hash = patientLink(id, "events")));
  }

  /** Names the worst of the events that came and went, apart from those that still have a banner. */
  showUnseen(events, alerts) {
    const gone = events.filter((event) => !alerts.some(({ id }) => id === event.id));
    // Any cardiac event outranks a technical one, and the gravest kinds break ties of priority.
    const rank = (event) =>
      (event.category === "technical" ? 0 : 100) +
      severity(event) +
      (GRAVE_KINDS.indexOf(event.kind) + 1) / 4;
    const [worst] = gone.toSorted((a, b) => rank(b) - rank(a));
    render(this.#unseen, [worst?.id, gone.length], () => {
      if (!worst) return [];
      const title = element("strong", { "data-priority": worst.priority }, eventTitle(worst));
      const more = gone.length > 1 ? `, and ${gone.length - 1} more` : "";
      return ["Earlier: ", title, ` at ${clock(1000 * worst.began_at)}${more}`];
    });
  }

  update(patient, chunks) {
    const { heart_rate_bpm, heart_rate_source, alerts } = patient;
    setText(this.#rate, fixed(heart_rate_bpm));
    const isIndirect = ["motion", "sound"].includes(heart_rate_source);
    const unit = isIndirect ? `bpm · ${heart_rate_source}` : "bpm";
    setText(this.#unit, heart_rate_bpm == null ? "no rate" : unit);
    this.#rate.classList.toggle("unknown", heart_rate_bpm == null);
    this.#rate.dataset.priority = ratePriority(alerts);
    const [worst] = worstFirst(alerts);
    this.severity = severity(worst);
    this.node.dataset.priority = worst?.priority ?? "";
    const inStandby = Boolean(patient.standby_until);
    render(this.#alerts, [alerts, inStandby], () =>
      worst ? alertBanners(patient) : !inStandby && element("div.banner", "No alerts"),
    );
    this.#silences.update(patient);
    if (chunks.length) {
      this.#signals.add(chunks);
      this.#traceName = LANE_NAMES[this.#signals.shown[0]]?.[0] ?? "No signal";
      this.#strip.draw();
    }
    // The rhythm must go when it is no longer judged, even if no waveform arrives.
    setText(this.#laneName, words(patient.rhythm) || this.#traceName);
  }
}
