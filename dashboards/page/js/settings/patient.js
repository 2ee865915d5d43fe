// One patient's sensors and alarms, and their discharge.

import { problemText, read, request, v1Path } from "../api.js";
import { button, card, element } from "../dom.js";
import { patientLabel } from "../format.js";
import { ask } from "../forms.js";
import { Activity } from "./activity.js";
import { alarmCards, readOnlyNote } from "./alarms.js";
import { SensorPicker } from "./sensor-picker.js";
import { readSettings } from "./ward.js";

export class PatientSettingsView {
  node = element("div.stack.narrow");
  #sensors = element("ul.sensors");
  #patient;
  #activity;
  #mayChange;

  /** The view is built at the first update, which says who the patient is. */
  update(_, __, patient) {
    if (!patient && !this.#patient) location.replace("#/");
    if (this.#patient || !patient) return;
    this.#patient = patient;
    this.#show().catch((error) => this.node.append(element("p.problem", problemText(error))));
  }

  get #label() {
    return patientLabel(this.#patient.id, this.#patient.name);
  }

  #path(...parts) {
    const { id, admission } = this.#patient;
    return v1Path(["patients", id, ...parts], { admission });
  }

  async #show() {
    const [settings, own] = await Promise.all([readSettings(), read(this.#path("settings"))]);
    this.#activity = new Activity(own.admission);
    this.#mayChange = !settings.read_only && settings.role !== "viewer";
    this.#showSensors(own.devices);
    const actions = (...buttons) => this.#mayChange && element("div.actions", buttons);
    const discharge = button("Discharge", () => this.#discharge());
    discharge.classList.add("danger");
    const parts = [
      readOnlyNote(settings.read_only),
      card("Sensors", this.#sensors, actions(button("Add a sensor", () => this.#choose()))),
      ...alarmCards({
        settings,
        alarms: own.alarms,
        path: this.#path("alarms"),
        whose: this.#label,
        onSaved: () => this.#activity.reload(),
      }),
      this.#activity.node,
      actions(discharge),
    ];
    this.node.append(...parts.filter(Boolean));
  }

  #showSensors(devices) {
    const rows = devices.map((each) => {
      const notes = [each.sensor, each.optional && "used now and then"].filter(Boolean);
      const buttons = [
        button("Swap", () => this.#choose(each)),
        devices.length > 1 && button("Remove", () => this.#remove(each)),
      ];
      return element(
        "li.toolbar",
        element("p", element("strong", each.device), " ", element("span.note", notes.join(" · "))),
        this.#mayChange && element("div.actions", buttons),
      );
    });
    this.#sensors.replaceChildren(...rows);
  }

  async #changeSensors(...change) {
    await request(...change);
    this.#showSensors((await read(this.#path("settings"))).devices);
    this.#activity.reload();
  }

  #choose(replaced) {
    const picker = new SensorPicker(replaced);
    const [path, method] = replaced
      ? [this.#path("devices", replaced.device), "PUT"]
      : [this.#path("devices"), "POST"];
    ask({
      title: `${replaced ? `Swap ${replaced.device}` : "Add a sensor"} for ${this.#label}`,
      content: picker.node,
      action: "Use this sensor",
      submit: () => this.#changeSensors(path, method, picker.device),
    });
  }

  #remove({ device }) {
    ask({
      title: `Remove ${device} from ${this.#label}?`,
      action: "Remove",
      danger: true,
      submit: () => this.#changeSensors(this.#path("devices", device), "DELETE"),
    });
  }

  async #discharge() {
    const isDone = await ask({
      title: `Discharge ${this.#label}?`,
      content: element("p", "Monitoring ends now. The history is kept, and can still be opened."),
      action: "Discharge",
      danger: true,
      submit: () => request(this.#path(), "DELETE"),
    });
    if (isDone) location.hash = "#/";
  }
}
