// One patient in full.

import { alertBand, isUnseen, priorityMark, ratePriority, worstFirst } from "../alerts.js";
import { patientPath } from "../api.js";
import { element, render, setText } from "../dom.js";
import { clock, patientLink, percent } from "../format.js";
import { History } from "./history.js";
import { Lanes } from "./lanes.js";
import { numbers } from "./numbers.js";
import { screeningCard } from "./screening.js";
import { ensembleCard, overlayCard } from "./shapes.js";
import { Trends } from "./trends.js";

const MOST_OTHERS = 3;

export class PatientView {
  #id;
  #name = element("h1");
  #devices = element("ul.devices");
  #alerts = element("div.bands");
  #elsewhere = element("nav.elsewhere", { "aria-label": "Other patients' alerts" });
  #numbers = element("div.numbers");
  #overlay = element("div.slot");
  #ensemble = element("div.slot");
  #screening = element("div.slot");
  #lanes;
  #trends;
  #history;
  #latest = {};

  constructor(id, signal) {
    this.#id = id;
    this.path = patientPath(id);
    this.#lanes = new Lanes(signal);
    this.#trends = new Trends(this.path, signal);
    this.#history = new History(this.path);
    const back = element("a.back", { href: "#/" }, "‹ Ward");
    this.node = element(
      "div.patient",
      { tabindex: -1 },
      this.#elsewhere,
      element("header", back, this.#name, this.#devices),
      this.#alerts,
      element("div.bedside", this.#lanes.node, this.#numbers),
      element("div.cards", this.#overlay, this.#ensemble, this.#screening),
      element("div.cards.past", this.#trends.node, this.#history.node),
    );
  }

  update({ patients, detail }, news) {
    const patient = patients.find(({ id }) => id === this.#id);
    this.title = patient.name;
    setText(this.#name, patient.name);
    render(this.#devices, detail.devices, (devices) => devices.map(device));
    this.#showAlerts(patient, patients);
    if (news.length) {
      this.#lanes.add(news);
      this.#latest = news.at(-1);
    }
    const { lanes = {}, judged = [], ensemble } = this.#latest;
    const hasBeats = "ecg" in lanes && ("scg" in lanes || "gcg" in lanes);
    const hasIntervals = "ecg" in lanes && "scg" in lanes;
    // An ensemble is shown only while the intervals from it are current.
    const current = "beats" in detail.intervals ? { ensemble, beats: detail.intervals.beats } : {};
    const priority = ratePriority(patient.alerts);
    render(this.#numbers, [detail, priority], () => numbers(detail, lanes, priority));
    render(this.#overlay, hasBeats && judged, () => hasBeats && overlayCard(judged));
    render(this.#ensemble, hasIntervals && current, () => hasIntervals && ensembleCard(current));
    render(this.#screening, [detail.screening, detail.now_s], () => screeningCard(detail));
    this.#trends.update();
    this.#history.update(patient.alerts);
  }

  #showAlerts(patient, patients) {
    const elsewhere = worstFirst(
      patients
        .filter((other) => other !== patient)
        .map(({ name, alerts }) => ({ ...worstFirst(alerts.filter(isUnseen))[0], name }))
        .filter(({ priority }) => priority === "high" || priority === "medium"),
    ).slice(0, MOST_OTHERS);
    render(this.#elsewhere, elsewhere, () => elsewhere.map(otherAlert));
    render(this.#alerts, patient.alerts, () =>
      worstFirst(patient.alerts).map((alert) => ownAlert(alert, patient.name)),
    );
  }
}

function ownAlert(alert, name) {
  const when =
    isUnseen(alert) && `${alert.latched ? "ended; raised" : "raised"} ${clock(alert.time)}`;
  const words = [element("strong", alert.title), element("span", alert.message)];
  return alertBand(alert, name, ...words, when && element("span.when", when));
}

/** It cannot be acknowledged from here, without a look at that patient. */
function otherAlert(alert) {
  const attributes = { href: patientLink(alert.patient), "data-priority": alert.priority };
  const words = [element("span.name", alert.name), element("strong", `${alert.title} ›`)];
  return element("a", attributes, priorityMark(alert), words);
}

function device({ device, connected, detail, battery_ratio }) {
  const state = connected ? "connected" : "not connected";
  const battery = battery_ratio != null && ` · battery ${percent(battery_ratio)}`;
  return element(connected ? "li.up" : "li", { title: detail }, `${device} · ${state}`, battery);
}
