// Every view of the page. A `menu` puts it in the bar, and a `tab` among a patient's views.
//
// A view is made with `new View({patient, query, signal})`, and `signal` aborts when it closes.
// It has a `node`, and a `title` unless it is a patient's. If it has `update(state, news)`, that is
// called with each of the monitor's updates. Those hold every patient's alerts, and waveforms too
// if the view has a `path` that names where they come from. A patient's view also gets that
// patient's part of the state, while they are being monitored. One that `isHistory` is made with a
// `stay` too, which is a promise of the admission that it shows.

import { ExaminationView } from "./patient/examination.js";
import { PatientView } from "./patient/view.js";
import { AdmissionsView } from "./review/admissions.js";
import { EcgView } from "./review/ecg.js";
import { EventsView } from "./review/events.js";
import { TrendsView } from "./review/trends.js";
import { AdmitView } from "./settings/admit.js";
import { PatientSettingsView } from "./settings/patient.js";
import { WardSettingsView } from "./settings/ward.js";
import { WardView } from "./ward.js";

export const VIEWS = [
  { address: "", View: WardView, menu: "Ward" },
  { address: "patients/:patient", View: PatientView, tab: "Live" },
  { address: "patients/:patient/ecg", View: EcgView, tab: "ECG", isHistory: true },
  { address: "patients/:patient/events", View: EventsView, tab: "Events", isHistory: true },
  { address: "patients/:patient/trends", View: TrendsView, tab: "Trends", isHistory: true },
  { address: "patients/:patient/listen", View: ExaminationView, tab: "Listen" },
  { address: "patients/:patient/settings", View: PatientSettingsView, tab: "Settings" },
  { address: "events", View: EventsView, menu: "Events" },
  { address: "patients", View: AdmissionsView, menu: "Patients" },
  { address: "settings", View: WardSettingsView, menu: "Settings" },
  { address: "admit", View: AdmitView },
];
