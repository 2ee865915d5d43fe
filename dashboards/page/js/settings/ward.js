// The alarms that all patients share, and what users have done.

import { problemText, read } from "../api.js";
import { element } from "../dom.js";
import { Activity } from "./activity.js";
import { alarmCards, readOnlyNote } from "./alarms.js";

/** The ward's settings, with the user's `role`. */
export async function readSettings() {
  const [settings, { role, patients }] = await Promise.all([read("v1/settings"), read("session")]);
  return { ...settings, role, isLimited: Boolean(patients) };
}

export class WardSettingsView {
  title = "Settings";
  node = element(
    "div.stack.narrow",
    element("h1", "The ward's alarms"),
    element("p.note", "They apply to every patient, except where a patient's own settings differ."),
  );

  constructor() {
    this.#show().catch((error) => this.node.append(element("p.problem", problemText(error))));
  }

  async #show() {
    const settings = await readSettings();
    if (settings.isLimited) settings.role = "viewer";
    const activity = new Activity();
    const onSaved = () => activity.reload();
    const cards = alarmCards({ settings, alarms: settings.alarms, path: "v1/alarms", onSaved });
    this.node.append(readOnlyNote(settings.read_only) ?? "", ...cards, activity.node);
  }
}
