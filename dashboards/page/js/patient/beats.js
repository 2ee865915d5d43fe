// The chest's vibration in one beat: the latest beats overlaid, and their mean (the ensemble).

import { card, element, svgElement } from "../dom.js";
import { fixed } from "../format.js";
import { unpack } from "../waves/signals.js";

const [WIDTH, HEIGHT, TOP, BOTTOM] = [420, 170, 18, 150];
const SHOWN_S = 0.6;

const x = (timeS) => 6 + ((WIDTH - 22) * timeS) / SHOWN_S;
const peakOf = (samples) => Math.max(1e-9, ...samples.map(Math.abs));
const legendItem = (kind, text) => element("li", { class: kind }, text);

export function recentBeatsCard(packed) {
  if (!packed.length) return card("Recent beats", element("p.empty", "No beats to judge yet"));
  const beats = packed.map((beat) => ({ ...beat, samples: unpack(beat) }));
  const [selected, rejected] = [true, false].map((is) => beats.filter((b) => b.selected === is));
  const peak =
    1.1 * Math.max(...(selected.length ? selected : beats).map((b) => peakOf(b.samples)));
  const lines = (kind, some) => some.map((beat) => line(kind, beat.samples, beat.rate_hz, peak));
  return card(
    "Recent beats",
    plot("Beats overlaid", lines("rejected", rejected), lines("selected", selected)),
    element(
      "ul.key",
      legendItem("selected", `${selected.length} selected`),
      legendItem("rejected", `${rejected.length} rejected`),
      element("li", "Even on a clean signal, only the most typical are selected"),
    ),
  );
}

export function ensembleCard({ ensemble, beats }) {
  if (!ensemble) return card("Ensemble beat", element("p.empty", "Waiting for enough clean beats"));
  const [waveform, envelope] = [ensemble.waveform, ensemble.envelope].map(unpack);
  const peak = 1.1 * Math.max(peakOf(waveform), peakOf(envelope));
  return card(
    "Ensemble beat",
    plot(
      "The ensemble beat",
      line("envelope", envelope, ensemble.rate_hz, peak),
      line("waveform", waveform, ensemble.rate_hz, peak),
      valveEvent("AO", ensemble.opening_s),
      valveEvent("AC", ensemble.closing_s),
    ),
    element(
      "ul.key",
      legendItem("selected", `Mean of ${beats} beats`),
      legendItem("envelope", "Its strength (envelope)"),
      element("li", "AO, AC: the heart's outflow (aortic) valve opens, closes"),
    ),
  );
}

function plot(label, ...content) {
  const axis = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6].flatMap((timeS) => [
    svgElement("path", { class: "grid", d: `M${x(timeS)} ${TOP}V${BOTTOM}` }),
    svgElement("text", { class: "tick", x: x(timeS), y: HEIGHT - 4 }, tickLabel(timeS)),
  ]);
  const attributes = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label };
  return svgElement("svg", attributes, axis, ...content);
}

function tickLabel(timeS) {
  return timeS === 0 ? "R" : timeS === SHOWN_S ? "ms" : fixed(1000 * timeS);
}

function line(kind, samples, rateHz, peak) {
  const points = [...samples.subarray(0, SHOWN_S * rateHz)].flatMap((value, n) => {
    const y = (TOP + BOTTOM - (BOTTOM - TOP) * Math.max(-1, Math.min(1, value / peak))) / 2;
    return Number.isNaN(value) ? [] : [`${fixed(x(n / rateHz), 1)},${fixed(y, 1)}`];
  });
  return svgElement("polyline", { class: kind, points: points.join(" ") });
}

function valveEvent(name, timeS) {
  if (timeS == null) return [];
  return [
    svgElement("path", { class: "event", d: `M${x(timeS)} ${TOP - 2}V${BOTTOM}` }),
    svgElement("text", { class: "event", x: x(timeS), y: 11 }, `${name} ${fixed(1000 * timeS)}`),
  ];
}
