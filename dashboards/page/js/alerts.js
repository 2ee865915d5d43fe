// Ranking and showing alerts. A priority is told by marks and words as well as by colour.

import { acknowledge } from "./api.js";
import { element } from "./dom.js";

const MARKS = { high: "!!!", medium: "!!", low: "!" };
const ABOUT_THE_RATE = ["bradycardia", "tachycardia"];

export const isUnseen = (alert) => alert.state === "raised";

/** Higher is worse: by priority, then unacknowledged first. No alert is 0. */
export function severity(alert) {
  return alert ? 2 * MARKS[alert.priority].length + isUnseen(alert) : 0;
}

export const worstFirst = (alerts) => alerts.toSorted((a, b) => severity(b) - severity(a));

/** The priority whose colour the heart rate takes, or "" while it is within its limits. */
export function ratePriority(alerts) {
  const standing = alerts.filter(({ kind, latched }) => ABOUT_THE_RATE.includes(kind) && !latched);
  return worstFirst(standing)[0]?.priority ?? "";
}

export function priorityMark({ priority }) {
  const attributes = {
    "data-priority": priority,
    role: "img",
    "aria-label": `${priority} priority`,
  };
  return element("span.mark", attributes, MARKS[priority]);
}

/** A band in the alert's colour, with `words` between its mark and its button. */
export function alertBand(alert, patientName, ...words) {
  return element(
    isUnseen(alert) ? "div.band.unseen-alert" : "div.band",
    { "data-priority": alert.priority },
    priorityMark(alert),
    element("span.words", words),
    isUnseen(alert) ? acknowledgeButton(alert, patientName) : element("span.seen", "Acknowledged"),
  );
}

function acknowledgeButton(alert, patientName) {
  const label = `Acknowledge ${alert.title} for ${patientName}`;
  const button = element("button", { type: "button", "aria-label": label }, "Acknowledge");
  button.addEventListener("click", (event) => {
    // By the second click of two, another alert may have moved under the pointer.
    if (event.detail <= 1) acknowledge(alert).catch(() => (button.textContent = "Try again"));
  });
  return button;
}
