// Ranking, wording and showing alerts. Priority is shown by marks as well as by colour.

import { acknowledgeButton } from "./acknowledge.js";
import { patientLink } from "./address.js";
import { element } from "./dom.js";
import { byUser, duration } from "./format.js";

const MARKS = { high: "!!!", medium: "!!", low: "!" };
const ARREST_KINDS = ["asystole", "ventricular_fibrillation"];
const RATE_KINDS = ["bradycardia", "tachycardia", "ventricular_tachycardia"];
// For each value of `ended_by`: a short label, and a sentence to follow the condition's length.
// Only a recovery is called "ended", because in the other cases the condition may have gone on.
const ENDINGS = {
  recovery: ["ended", ""],
  escalation: ["became worse", ", then a more urgent alert took over"],
  signal_loss: ["signal lost", " or more: the signal was lost"],
  restart: ["monitor restarted", " or more: the monitor was stopped"],
  standby: ["standby", " or more: a standby began"],
  turned_off: ["turned off", " or more: the alert was turned off"],
  discharge: ["discharged", " or more: the patient was discharged"],
  end_of_recording: ["recording ended", " or more: the recording ended"],
  removed: ["no longer monitored", " or more: monitoring ended"],
};

export const isUnacknowledged = (alert) => alert.state === "raised";

/** Ranks by priority, then puts current, unacknowledged and arrest alerts first. No alert is 0. */
export function severity(alert) {
  if (!alert) return 0;
  const rank = 4 * MARKS[alert.priority].length + 2 * !alert.latched + isUnacknowledged(alert);
  return 2 * rank + ARREST_KINDS.includes(alert.kind);
}

export const worstFirst = (alerts) => alerts.toSorted((a, b) => severity(b) - severity(a));

/** The alerts of some patients, worst first, each with its patient's `name`. */
export function alertsOf(...patients) {
  return worstFirst(patients.flatMap(({ name, alerts }) => alerts.map((a) => ({ ...a, name }))));
}

/** The priority whose colour the heart rate takes, or "" while it is within its limits. */
export function ratePriority(alerts) {
  const current = alerts.filter(({ kind, latched }) => RATE_KINDS.includes(kind) && !latched);
  return worstFirst(current)[0]?.priority ?? "";
}

/** Such as "Lead off: patch" or "Asystole (ended)". */
export function alertTitle({ title, source, latched, ended_by }) {
  const [ending] = ENDINGS[ended_by] ?? ENDINGS.recovery;
  return `${title}${source ? `: ${source}` : ""}${latched ? ` (${ending})` : ""}`;
}

/** How long the condition lasted and why it is over, or "" while it goes on. */
export function conditionLength({ duration_s, ended_by }) {
  if (duration_s == null) return ended_by ? `Length not known (${ENDINGS[ended_by]?.[0]})` : "";
  return `Lasted ${duration(duration_s)}${ENDINGS[ended_by]?.[1] ?? ""}`;
}

export function priorityMark({ priority }) {
  const attributes = { "data-priority": priority, role: "img" };
  attributes["aria-label"] = `${priority} priority`;
  return element("span.mark", attributes, MARKS[priority]);
}

/** Two patients can have the same name, so the id is shown too, unless it is the name. */
export const idBadge = (id, name) => id !== name && element("span.patient-id", id);

/**
 * One banner for each of a patient's alerts, so that none hides another. Unacknowledged ones come
 * first. `details(alert)` gives the elements that follow the title.
 */
export function alertBanners(patient, details = () => []) {
  const alerts = alertsOf(patient).sort((a, b) => isUnacknowledged(b) - isUnacknowledged(a));
  return alerts.map((alert) => {
    const title = element("strong", { title: alert.message }, alertTitle(alert));
    return element(
      isUnacknowledged(alert) ? "div.banner.unacknowledged" : "div.banner",
      { "data-priority": alert.priority },
      priorityMark(alert),
      element("span.description", title, details(alert)),
      isUnacknowledged(alert)
        ? acknowledgeButton(alert, alertTitle(alert))
        : element("span.acknowledged", `Acknowledged${byUser(alert.acknowledged_by)}`),
    );
  });
}

/** A link to an alert's patient. It has no button, so the carer looks at the patient first. */
export function alertLink(alert) {
  return element(
    "a.alert-link",
    { href: patientLink(alert.patient), "data-priority": alert.priority },
    priorityMark(alert),
    idBadge(alert.patient, alert.name),
    element("span.name", alert.name),
    element("strong", alertTitle(alert)),
  );
}
