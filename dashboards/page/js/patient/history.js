// The patient's stored alerts, newest first.

import { patientLink } from "../address.js";
import { alertTitle, conditionLength, priorityMark } from "../alerts.js";
import { patientPath, read } from "../api.js";
import { card, element, render } from "../dom.js";
import { byUser } from "../format.js";
import { clock } from "../time.js";

const REFRESH_MS = 10_000;
// A change in the alerts takes up to this long to reach the monitor's store.
const SAVED_WITHIN_MS = 500;

export class AlertHistory {
  #list = element("ol.history", { tabindex: 0, "aria-label": "Alert history" });
  #path;
  #lastAlerts;
  #dueMs = 0;

  constructor(id) {
    this.#path = patientPath(id);
    const all = element("a.button", { href: patientLink(id, "events") }, "All events");
    this.node = card("", element("header", element("h2", "Latest alerts"), all), this.#list);
  }

  /** Reloads the history now and then, and soon after the open `alerts` change. */
  async update(alerts) {
    const signature = JSON.stringify(alerts);
    if (signature !== (this.#lastAlerts ?? signature)) {
      this.#dueMs = Math.min(this.#dueMs, performance.now() + SAVED_WITHIN_MS);
    }
    this.#lastAlerts = signature;
    if (performance.now() < this.#dueMs) return;
    this.#dueMs = performance.now() + REFRESH_MS;
    const entries = await read(`${this.#path}/alerts`).catch(() => null);
    render(this.#list, entries, () => {
      if (entries?.length) return entries.map(row);
      return element("li.empty", entries ? "No alerts so far" : "The history cannot be read");
    });
  }
}

function row(entry) {
  const { message, raised, acknowledged, cleared, onset = raised } = entry;
  const title = alertTitle({ ...entry, latched: false });
  const course = [
    // Alerts that an earlier release stored have no length.
    conditionLength(entry) || (cleared ? `Cleared at ${clock(cleared)}` : "Still going on"),
    acknowledged
      ? `acknowledged${byUser(entry.acknowledged_by)} at ${clock(acknowledged)}`
      : "not acknowledged",
  ];
  const href = patientLink(entry.patient, "ecg", { event: entry.id });
  return element(
    "li",
    priorityMark(entry),
    element(
      "h3",
      element("a", { href }, title),
      element("time", { datetime: onset }, clock(onset)),
    ),
    element("p", message),
    element("p.note", course.join(" · ")),
  );
}
