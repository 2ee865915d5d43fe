// The figures of a span of history. Each extreme links to its ECG.

import { element } from "../dom.js";
import { duration, fixed, share, UNKNOWN } from "../format.js";
import { GAP_REASONS } from "./event-text.js";

const count = (value) => value.toLocaleString();

export function summaryFigures(stay, summary) {
  const { extremes, monitored_s, analysable_s, unmonitored_s } = summary;
  const extreme = (name, label, text) => {
    const { value, at, event } = extremes[name] ?? {};
    const href = stay.link("ecg", event ? { event } : { at: at - 3 });
    return at && element("a", { href }, `${label} ${text(value)}`);
  };
  const figure = (title, value, ...notes) =>
    element(
      "div",
      element("dt", title),
      element("dd", value),
      element("dd.note", ...notes.filter(Boolean).map((note) => element("span", note))),
    );
  const ectopy = (title, origin, ...notes) =>
    figure(
      title,
      count(summary[`${origin}_beats`]),
      `${share(summary[`${origin}_burden`])} of beats`,
      ...notes,
      `Runs ${count(summary[`${origin}_runs`])}`,
      extreme(`longest_${origin}_run`, "Longest", (beats) => `${beats} beats`),
    );
  const gaps = Object.entries(unmonitored_s).filter(([, seconds]) => seconds);
  const hasEcg = "ecg_quality" in summary && analysable_s > 0;
  return element(
    "dl.card.totals",
    figure(
      "Monitored",
      duration(monitored_s),
      monitored_s && `${share(analysable_s / monitored_s)} analysable`,
      ...gaps.map(([reason, seconds]) => `${GAP_REASONS[reason]} ${duration(seconds)}`),
    ),
    figure(
      "Mean rate",
      "heart_rate_bpm" in summary ? `${fixed(summary.heart_rate_bpm)} bpm` : UNKNOWN,
      extreme("lowest_bpm", "Lowest", fixed),
      extreme("highest_bpm", "Highest", fixed),
    ),
    figure("AF burden", share(summary.af_burden), extreme("longest_af_s", "Longest", duration)),
    hasEcg && ectopy("Ventricular beats", "ventricular", `Couplets ${count(summary.couplets)}`),
    hasEcg && ectopy("Supraventricular beats", "supraventricular"),
    hasEcg &&
      figure(
        "Pauses",
        count(summary.pauses),
        extreme("longest_pause_s", "Longest", (s) => `${fixed(s, 1)} s`),
      ),
  );
}
