// The bar that stays at the top of every view. It names the patients in trouble, sounds the
// alerts, and warns when the page is not live or alerts are not being delivered.

import { changePage } from "./acknowledge.js";
import { alertLink, alertsOf, alertTitle, isUnacknowledged } from "./alerts.js";
import { render, setText } from "./dom.js";
import { patientLabel } from "./format.js";
import { clock, wardNow } from "./time.js";
import { AlarmSound } from "./sound.js";

const LOST_AFTER_MS = 2300;
const CHECK_EVERY_MS = 200;
const NO_BROKER = "No MQTT broker: alerts show here, and reach subscribers once it is back.";

const byId = (id) => document.getElementById(id);

export class StatusBar {
  #sound = new AlarmSound(byId("sound"));
  #updatedMs = Date.now();
  #announcedIds = new Set();

  constructor() {
    setInterval(() => {
      setText(byId("clock"), clock(1000 * wardNow()));
      if (Math.abs(Date.now() - this.#updatedMs) > LOST_AFTER_MS) this.showConnectionLost();
    }, CHECK_EVERY_MS);
  }

  update(state) {
    this.#updatedMs = Date.now();
    if (state.stuck) {
      return this.#showNotLive("The analysis has stopped. Nobody is being monitored.");
    }
    document.body.classList.remove("lost");
    setText(byId("monitor"), state.monitor);
    this.#showNotice(state.delivery_problem || (state.broker_connected ? "" : NO_BROKER));
    byId("notice").classList.toggle("urgent", Boolean(state.delivery_problem));
    this.#showConfigNotice(state);

    const alerts = alertsOf(...state.patients);
    const waiting = alerts.filter(isUnacknowledged);
    this.#showAlerts(alerts, waiting);
    this.#announce(waiting);
    this.#sound.play(waiting[0]?.priority);
  }

  /** Names the view in the browser's tab, after the number of alerts that wait. */
  showTitle(title) {
    if (document.body.classList.contains("lost")) return;
    const waiting = this.#announcedIds.size;
    document.title = `${waiting ? `(${waiting}) ` : ""}${title} · Precordia`;
  }

  showConnectionLost(error) {
    const cause =
      error?.status === 401 ? "You are signed out: reload to sign in." : "Connection lost.";
    const updatedMs = this.#updatedMs + 1000 * wardNow() - Date.now();
    const reason = `${cause} Nothing here is live: the last update was at ${clock(updatedMs)}.`;
    changePage(() => this.#showNotLive(reason));
  }

  #showNotLive(reason) {
    document.body.classList.add("lost");
    document.title = "Not live · Precordia";
    this.#showNotice(reason);
    this.#sound.play("medium");
  }

  #showConfigNotice({ config_problem, needs_restart = [] }) {
    const sentences = [
      config_problem &&
        `The saved config is refused, and the running one stays: ${config_problem}.`,
      needs_restart.length && `The monitor must be restarted to apply ${needs_restart.join(", ")}.`,
    ].filter(Boolean);
    setText(byId("config-notice"), sentences.join(" "));
    byId("config-notice").hidden = !sentences.length;
  }

  #showNotice(text) {
    setText(byId("notice"), text);
    byId("notice").hidden = !text;
  }

  /** Names the alert that is sounding and, if it is another, the worst one that is still going on. */
  #showAlerts(alerts, waiting) {
    const named = [...new Set([waiting[0], alerts.find(({ latched }) => !latched)])].filter(
      Boolean,
    );
    render(byId("worst-alerts"), named, () => named.map(alertLink));
    const count = byId("alert-count");
    setText(count, `${alerts.length || "No"} ${alerts.length === 1 ? "alert" : "alerts"}`);
    count.dataset.priority = named[0]?.priority ?? "";
    count.classList.toggle("unacknowledged", waiting.length > 0);
  }

  /** Tells screen readers of each new alert once. */
  #announce(waiting) {
    const sentences = waiting
      .filter(({ id }) => !this.#announcedIds.has(id))
      .map((a) => `${patientLabel(a.patient, a.name)}: ${alertTitle(a)}, ${a.priority}.`);
    this.#announcedIds = new Set(waiting.map(({ id }) => id));
    if (sentences.length) setText(byId("announcer"), sentences.join(" "));
  }
}
