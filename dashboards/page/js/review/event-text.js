// What is said of a stored event, wherever it is shown.

import { patientLink } from "../address.js";
import { conditionLength, priorityMark } from "../alerts.js";
import { element } from "../dom.js";
import { byUser, words } from "../format.js";

export const GAP_REASONS = {
  standby: "Standby",
  lead_off: "Lead off",
  link_down: "Link down",
  monitor_stopped: "Monitor stopped",
};

export const eventLink = ({ patient, admission, id }) =>
  patientLink(patient, "ecg", { admission, event: id });

export const eventTitle = ({ title, kind, source }) =>
  source && kind !== "mark" ? `${title}: ${source}` : title;

export const eventMark = (event) =>
  event.kind === "mark"
    ? element("span.mark.flag", { role: "img", "aria-label": "mark" }, "M")
    : priorityMark(event);

export const verdictBadge = ({ verdict }) =>
  verdict && element(`span.badge.${verdict}`, verdict === "artefact" ? "Artefact" : "Confirmed");

/** How long it lasted and who saw it or, for a mark, the rhythm at that moment. */
export function eventCourse(event) {
  const { kind, category, began_at, ended_at, ended_by, value, acknowledged_by } = event;
  if (kind === "mark") {
    const rhythm = words(event.rhythm) || "rhythm not judged";
    const rate = value == null ? "" : `, ${value.toFixed()} bpm`;
    return `Marked${byUser(event.source)} · ${rhythm}${rate}`;
  }
  const length = conditionLength({ duration_s: ended_at && ended_at - began_at, ended_by });
  // An alert that has ended by itself says in its message how long it lasted.
  const isTold = ended_by && !["discharge", "end_of_recording"].includes(ended_by);
  const hasLength = !isTold && kind !== "pause" && category !== "episode";
  const parts = [
    ended_at === null ? "Still going on" : hasLength && length,
    acknowledged_by && `acknowledged${byUser(acknowledged_by)}`,
  ];
  return parts.filter(Boolean).join(" · ");
}

/** The time to put in the middle of `shownS` seconds, so that the event's onset is seen. */
export function eventFocus({ kind, began_at, ended_at }, shownS) {
  if (kind === "mark") return began_at - 0.25 * shownS;
  return began_at + Math.min(((ended_at ?? Infinity) - began_at) / 2, 0.25 * shownS);
}
