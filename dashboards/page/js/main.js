// Shows the view that the address names, and keeps it fed.

import { follow } from "./api.js";
import { Frame } from "./frame.js";
import { PatientView } from "./patient/view.js";
import { WardView } from "./ward/view.js";

const frame = new Frame();
const container = document.getElementById("view");
let leaving = new AbortController();

function addressedPatient() {
  const [, id] = location.hash.match(/^#\/patients\/(.+)$/) ?? [];
  try {
    return id && decodeURIComponent(id);
  } catch {
    return undefined;
  }
}

function open() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const patient = addressedPatient();
  const view = patient ? new PatientView(patient, signal) : new WardView(signal);
  let startedMs;
  container.replaceChildren(view.node);
  follow(view.path, signal, {
    onUpdate({ state, news, late }) {
      startedMs ??= state.started_ms;
      if (state.started_ms !== startedMs) return open(); // a restart: stream time begins anew
      view.update(state, news);
      frame.update(state, view.title, late);
    },
    onFailure(error) {
      if (patient && error.status === 404) location.replace("#/");
      else frame.lose(error);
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
