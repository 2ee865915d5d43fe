// Shows the view that the address names, and passes the monitor's updates to it.

import { changePage } from "./acknowledge.js";
import { currentAddress } from "./address.js";
import { follow } from "./api.js";
import { element } from "./dom.js";
import { PatientFrame } from "./patient/frame.js";
import { readStay } from "./review/stay.js";
import { showSession } from "./session.js";
import { StatusBar } from "./status-bar.js";
import { setWardClock } from "./time.js";
import { VIEWS } from "./views.js";

const statusBar = new StatusBar();
const container = document.getElementById("view");
let viewLifetime = new AbortController();

/** The entry of `VIEWS` that an address names, and its patient's id if it has one. */
function findView(parts) {
  for (const entry of VIEWS) {
    const pattern = entry.address.split("/").filter(Boolean);
    const fits = pattern.every((part, n) => part === ":patient" || part === parts[n]);
    if (fits && pattern.length === parts.length) return [entry, parts[pattern.indexOf(":patient")]];
  }
  return [VIEWS[0]];
}

function showMenu(current) {
  const links = VIEWS.filter(({ menu }) => menu).map((entry) =>
    element("a", { href: `#/${entry.address}`, "aria-current": entry === current }, entry.menu),
  );
  document.getElementById("menu").replaceChildren(...links);
}

function open() {
  viewLifetime.abort();
  viewLifetime = new AbortController();
  const { signal } = viewLifetime;
  const { parts, query } = currentAddress();
  const [entry, patient] = findView(parts);
  const stay = entry.isHistory && readStay(patient, query);
  const content = new entry.View({ patient, query, signal, stay });
  const tabs = VIEWS.filter(({ tab }) => tab);
  const view = patient
    ? new PatientFrame({ patient, query, stay, content, tabs, current: entry })
    : content;
  let firstStream;
  showMenu(entry);
  view.node.tabIndex = -1;
  container.replaceChildren(view.node);
  // Every view follows the monitor, so that an alert is seen and heard whatever is being read.
  follow(content.path ?? "status", signal, {
    onUpdate({ state, news, late }) {
      // Stream time begins again with a restart or a new person, so waveforms start afresh.
      const admission = state.patients.find(({ id }) => id === patient)?.admission;
      const stream = `${state.started_ms} ${admission}`;
      firstStream ??= stream;
      if (content.path && stream !== firstStream) return open();
      if (!late) setWardClock(state);
      changePage(() => {
        if (!late) statusBar.update(state);
        view.update?.(state, news);
        if (!late) statusBar.showTitle(view.title);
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
  const isTaken = event.defaultPrevented || event.target.closest("input, textarea, select, dialog");
  if (event.key === "Escape" && !isTaken) location.hash = "#/";
});
open();
showSession();
