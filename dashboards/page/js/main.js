// Shows the view that the address names, and passes the monitor's updates to it.

import { changePage } from "./acknowledge.js";
import { follow } from "./api.js";
import { PatientView } from "./patient/view.js";
import { StatusBar } from "./status-bar.js";
import { WardView } from "./ward.js";

const statusBar = new StatusBar();
const container = document.getElementById("view");
let viewLifetime = new AbortController();

function addressedPatient() {
  const [, id] = location.hash.match(/^#\/patients\/(.+)$/) ?? [];
  try {
    return id && decodeURIComponent(id);
  } catch {
    return undefined;
  }
}

function open() {
  viewLifetime.abort();
  viewLifetime = new AbortController();
  const { signal } = viewLifetime;
  const patient = addressedPatient();
  const view = patient ? new PatientView(patient, signal) : new WardView(signal);
  let startedMs;
  container.replaceChildren(view.node);
  follow(view.path, signal, {
    onUpdate({ state, news, late }) {
      startedMs ??= state.started_ms;
      // When the monitor restarts, stream time begins at zero again, so the view is rebuilt.
      if (state.started_ms !== startedMs) return open();
      changePage(() => {
        view.update(state, news);
        if (!late) statusBar.update(state, view.title);
      });
    },
    onFailure(error) {
      if (patient && error.status === 404) location.replace("#/");
      else statusBar.showConnectionLost(error);
    },
  });
  return view;
}

addEventListener("hashchange", () => {
  open().node.focus({ preventScroll: true });
  scrollTo(0, 0);
});
addEventListener("keydown", (event) => {
  if (event.key === "Escape") location.hash = "#/";
});
open();
