// What surrounds each of a patient's views: who it is, the tabs, and the alerts that stand now.

import { link } from "../address.js";
import {
  alertBanners,
  alertLink,
  alertsOf,
  conditionLength,
  idBadge,
  isUnacknowledged,
  worstFirst,
} from "../alerts.js";
import { button, element, render } from "../dom.js";
import { patientLabel, percent } from "../format.js";
import { askForStandby, SilenceNotes } from "../standby.js";
import { clock } from "../time.js";
import { markButtons } from "./mark.js";

const MAX_OTHER_PATIENTS = 3;

export class PatientFrame {
  #id;
  #content;
  #admission;
  #stay;
  #tabs;
  #tabList = element("nav.tabs", { "aria-label": "This patient's views" });
  #name = element("div.identity");
  #devices = element("ul.devices");
  #actions = element("div.actions.needs-nurse");
  #silences = new SilenceNotes();
  #alerts = element("div.banners");
  #otherPatients = element("nav.other-patients", { "aria-label": "Other patients' alerts" });

  /** `content` is the view, `tabs` are entries of `VIEWS`, and `current` is the view's own. */
  constructor({ patient, query, stay, content, tabs, current }) {
    this.#id = this.title = patient;
    this.#content = content;
    this.#admission = stay ? query.admission : undefined;
    this.#tabs = tabs.map((entry) => ({ ...entry, isCurrent: entry === current }));
    // The view itself says so if there is no such stay.
    if (stay)
      stay.then(
        (found) => ([this.#stay, this.#admission] = [found, found.number]),
        () => {},
      );
    this.#showTabs(true);
    this.node = element(
      "div.patient",
      this.#otherPatients,
      element("header", this.#name, this.#devices),
      element("div.toolbar", this.#tabList, this.#actions),
      this.#silences.node,
      this.#alerts,
      content.node,
    );
  }

  update(state, news) {
    const id = this.#id;
    // Someone else may have this id now, and their name and alerts must not show here.
    const isShown = ({ admission }) => !this.#admission || admission === Number(this.#admission);
    const monitored = state.patients.find((each) => each.id === id && isShown(each));
    const patient = monitored ?? { id, name: this.#stay?.name ?? id, alerts: [] };
    const { name } = patient;
    this.title = patientLabel(id, name);
    render(this.#name, [name, !monitored], () => [
      idBadge(id, name),
      element("h1", name),
      !monitored && element("span.badge.artefact", "Not monitored now"),
    ]);
    this.#showTabs(Boolean(monitored));
    render(this.#devices, state.detail?.devices ?? [], (devices) => devices.map(device));
    this.#showAlerts(patient, state.patients);
    this.#silences.update(patient);
    render(this.#actions, [name, patient.admission], () =>
      monitored ? [...markButtons(patient), button("Standby", () => askForStandby(patient))] : [],
    );
    this.#content.update?.(state, news, monitored);
  }

  /** A discharged patient has only the views of their history. */
  #showTabs(isMonitored) {
    const query = isMonitored ? {} : { admission: this.#admission };
    const tabs = this.#tabs.filter(({ isHistory }) => isMonitored || isHistory);
    render(this.#tabList, [isMonitored, query], () =>
      tabs.map(({ address, tab, isCurrent }) => {
        const parts = address.split("/").map((part) => (part === ":patient" ? this.#id : part));
        return element("a", { href: link(parts, query), "aria-current": isCurrent }, tab);
      }),
    );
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
  // Each part is an element of its own, so that a narrow screen breaks the line between them.
  const parts = course.flatMap((part, n) => [n > 0 && " · ", element("span", part)]);
  return [element("span", alert.message), element("span.when", parts)];
}

function device({ device, connected, detail, battery_ratio }) {
  const state = connected ? "connected" : "not connected";
  const battery = battery_ratio != null && ` · battery ${percent(battery_ratio)}`;
  return element(connected ? "li.up" : "li", { title: detail }, `${device} · ${state}`, battery);
}
