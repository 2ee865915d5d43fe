// The column of numbers. It lists only what the patient's sensors can measure.

import { element } from "../dom.js";
import { fixed, percent, share, UNKNOWN, words } from "../format.js";

const SOURCES = {
  ecg: "from the ECG",
  strap: "from the strap",
  motion: "from chest motion",
  sound: "from heart sound",
};
const RHYTHM_TERMS =
  "RMSSD and SDNN: how much the time between beats varies, from beat to beat and overall. " +
  "AF burden: the share of time in a rhythm like atrial fibrillation.";
const LABEL_TERMS =
  " Beats on the ECG: N normal; the extra (ectopic) beats S, from the atria, and V, from the " +
  "ventricles; P paced; Q unreadable.";
const INTERVAL_TERMS =
  "PEP: from the ECG's peak until blood starts to leave the heart. LVET: how long it flows out.";
const CONDUCTION_TERMS =
  "PR: how long the signal takes to reach the ventricles. QRS: to spread through them. " +
  "QTc: until they have recovered.";
const POSTURES = {
  supine: "on the back",
  reclined: "reclined",
  upright: "upright",
  side: "on one side",
  prone: "face down",
};
const ACTIVITIES = { resting: "at rest", light: "lightly active", active: "active" };
const [USABLE_QUALITY, GOOD_QUALITY] = [0.5, 0.75];
const FRESH_S = 10;

export function numbers(
  { vitals, intervals, conduction = {}, limits, now_s },
  lanes,
  ratePriority,
) {
  const hasMotion = "scg" in lanes || "gcg" in lanes;
  const hasRhythm = "ecg" in lanes || !Object.keys(lanes).length || "irregular_rhythm" in vitals;
  const qualities = [
    "ecg" in lanes && quality("ECG", vitals.ecg_quality),
    hasMotion && quality("Motion", vitals.motion_quality),
    "pcg" in lanes && quality("Sound", vitals.sound_quality),
  ].filter(Boolean);
  return [
    heartRate(vitals, limits, hasRhythm || hasMotion, ratePriority),
    hasRhythm && rhythm(vitals, "ecg" in lanes),
    "ecg" in lanes && conductionIntervals(conduction, now_s),
    "ecg" in lanes && "scg" in lanes && timeIntervals(intervals, now_s),
    vitals.posture && posture(vitals),
    qualities.length && group("Signal quality", "", element("dl.qualities", qualities)),
  ];
}

/** How old a result is, or "" while it is fresh. */
export const age = (payload, nowS) =>
  nowS - payload.offset_s > FRESH_S ? `${fixed(nowS - payload.offset_s)} s ago` : "";

function group(title, note, ...content) {
  return element("section", element("h2", title, element("span", note)), ...content);
}

function heartRate({ heart_rate_bpm, heart_rate_source }, limits, measurable, priority) {
  const value = element(heart_rate_bpm == null ? "span.value.unknown" : "span.value");
  value.append(fixed(heart_rate_bpm));
  value.dataset.priority = priority;
  const limitsLine = `Limits ${limits.bradycardia_bpm}–${limits.tachycardia_bpm}`;
  const aside = element("span.unit", "bpm", measurable && element("small", limitsLine));
  const note = SOURCES[heart_rate_source] ?? (measurable ? "not measured" : "needs another sensor");
  return group("Heart rate", note, element("p.rate", value, aside));
}

function rhythm({ rhythm, rmssd_ms, sdnn_ms, af_burden, ectopic_burden }, hasEcg) {
  const figures = [
    figure("RMSSD", "Beat-to-beat variability", fixed(rmssd_ms), "ms"),
    figure("SDNN", "Overall variability", fixed(sdnn_ms), "ms"),
    figure("AF burden", "Share of the judged time that was irregular", share(af_burden)),
    hasEcg && figure("Ectopy", "Share of the last minute's beats", percent(ectopic_burden)),
  ];
  const terms = element("p.note", RHYTHM_TERMS, hasEcg && LABEL_TERMS);
  return group("Rhythm", words(rhythm) || "not judged", element("dl.figures", figures), terms);
}

function posture({ posture, activity }) {
  return group("Posture", `${POSTURES[posture]}, ${ACTIVITIES[activity]}`);
}

function conductionIntervals(conduction, nowS) {
  const figures = [
    figure("PR", "PR interval", fixed(conduction.pr_ms), "ms"),
    figure("QRS", "QRS duration", fixed(conduction.qrs_ms), "ms"),
    figure("QTc", "QT interval, corrected by Fridericia's formula", fixed(conduction.qtc_ms), "ms"),
  ];
  const note = "offset_s" in conduction ? age(conduction, nowS) : "not measured";
  const terms = element("p.note", CONDUCTION_TERMS);
  return group("Conduction", note, element("dl.figures", figures), terms);
}

function timeIntervals(intervals, nowS) {
  const figures = [
    figure("PEP", "Pre-ejection period", fixed(intervals.pep_ms), "ms"),
    figure("LVET", "Left ventricular ejection time", fixed(intervals.lvet_ms), "ms"),
    figure("PEP/LVET", "Their ratio", fixed(intervals.pep_lvet_ratio, 2)),
  ];
  const note = "offset_s" in intervals ? age(intervals, nowS) : "not measured";
  const terms = element("p.note", INTERVAL_TERMS);
  return group("Time intervals", note, element("dl.figures.intervals", figures), terms);
}

function figure(name, meaning, value, unit) {
  const shown = value === UNKNOWN ? element("dd.unknown", value) : element("dd", value);
  if (unit && value !== UNKNOWN) shown.append(element("small", unit));
  return element("div", element("dt", { title: meaning }, name), shown);
}

function qualityText(ratio) {
  if (ratio == null) return UNKNOWN;
  if (ratio < USABLE_QUALITY) return "Poor";
  return ratio < GOOD_QUALITY ? "Fair" : "Good";
}

function quality(name, ratio) {
  const verdict = qualityText(ratio);
  const fill = element(verdict === "Poor" ? "span.warning" : "span");
  fill.style.width = percent(ratio ?? 0);
  return element("div", element("dt", name), element("dd", element("span.meter", fill), verdict));
}
