// The patient view: one patient's alerts, waveforms, numbers, trends and history.

import {
  alertBanners,
  alertLink,
  alertsOf,
  conditionLength,
  idBadge,
  isUnacknowledged,
  ratePriority,
  worstFirst,
} from "../alerts.js";
import { patientPath } from "../api.js";
import { element, render } from "../dom.js";
import { clock, patientLabel, percent } from "../format.js";
import { ensembleCard, recentBeatsCard } from "./beats.js";
import { AlertHistory } from "./history.js";
import { Lanes } from "./lanes.js";
import { numbers } from "./numbers.js";
import { screeningCard } from "./screening.js";
import { Trends } from "./trends.js";

const MAX_OTHER_PATIENTS = 3;

export class PatientView {
  #id;
  #name = element("div.identity");
  #devices = element("ul.devices");
  #alerts = element("div.banners");
  #otherPatients = element("nav.other-patients", { "aria-label": "Other patients' alerts" });
  #numbers = element("div.numbers");
  #recentBeats = element("div.slot");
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
    this.#history = new AlertHistory(this.path);
    const back = element("a.back", { href: "#/" }, "‹ Ward");
    this.node = element(
      "div.patient",
      { tabindex: -1 },
      this.#otherPatients,
      element("header", back, this.#name, this.#devices),
      this.#alerts,
      element("div.signals", this.#lanes.node, this.#numbers),
      element("div.cards", this.#recentBeats, this.#ensemble, this.#screening),
      element("div.cards.retrospective", this.#trends.node, this.#history.node),
    );
  }

  update({ patients, detail }, chunks) {
    const patient = patients.find(({ id }) => id === this.#id);
    const { id, name } = patient;
    this.title = patientLabel(id, name);
    render(this.#name, name, () => [idBadge(id, name), element("h1", name)]);
    render(this.#devices, detail.devices, (devices) => devices.map(device));
    this.#showAlerts(patient, patients);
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

  #showAlerts(patient, patients) {
    const others = worstFirst(
      patients
        .filter((other) => other !== patient)
        .map((other) => alertsOf(other).find(isUnacknowledged))
        .filter((alert) => alert && alert.priority !== "low"),
    ).slice(0, MAX_OTHER_PATIENTS);
    render(this.#otherPatients, others, () => others.map(alertLink));
    render(this.#alerts, patient.alerts, () => alertBanners(patient, alertDetails));
  }
}

function alertDetails(alert) {
  // The `time` of an acknowledged alert is that of the acknowledgement.
  const onset = alert.onset ?? (isUnacknowledged(alert) && alert.time);
  const course = [onset && `Began at ${clock(onset)}`, conditionLength(alert)].filter(Boolean);
  return [element("span", alert.message), element("span.when", course.join(" · "))];
}

function device({ device, connected, detail, battery_ratio }) {
  const state = connected ? "connected" : "not connected";
  const battery = battery_ratio != null && ` · battery ${percent(battery_ratio)}`;
  return element(connected ? "li.up" : "li", { title: detail }, `${device} · ${state}`, battery);
}
