// Every view of the page. A `menu` puts it in the bar, and a `tab` among a patient's views.
//
// A view is made with `new View({patient, query, signal})`, and `signal` aborts when it closes.
// It has a `node`, and a `title` unless it is a patient's. If it has `update(state, news)`, that is
// called with each of the monitor's updates. Those hold every patient's alerts, and waveforms too
// if the view has a `path` that names where they come from.

import { PatientView } from "./patient/view.js";
import { WardView } from "./ward.js";

export const VIEWS = [
  { address: "", View: WardView, menu: "Ward" },
  { address: "patients/:patient", View: PatientView, tab: "Live" },
];
