// Admitting a patient.

import { patientLink } from "../address.js";
import { problemText, read, request } from "../api.js";
import { card, element } from "../dom.js";
import { field, form, input } from "../forms.js";
import { readOnlyNote } from "./alarms.js";
import { SensorPicker } from "./sensor-picker.js";

export class AdmitView {
  title = "Admit a patient";
  node = element("div.stack.narrow", element("h1", this.title));

  constructor() {
    read("v1/settings").then(
      ({ read_only }) => this.node.append(readOnlyNote(read_only) || card("", admissionForm())),
      (error) => this.node.append(element("p.problem", problemText(error))),
    );
  }
}

function admissionForm() {
  const id = input({ required: "", maxlength: 64, autocapitalize: "none" });
  const name = input({ maxlength: 200 });
  const picker = new SensorPicker();
  const fields = element(
    "div.fields",
    field("Bed or id", id, "Such as bed-3. It appears in topics and notifications."),
    field("Name", name, "Shown only on this page and in reports."),
  );
  return form([fields, picker.node], element("button.primary", "Admit"), async () => {
    const patient = { id: id.value.trim(), name: name.value.trim() || null };
    await request("v1/patients", "POST", { ...patient, devices: [picker.device] });
    location.hash = patientLink(patient.id);
  });
}
