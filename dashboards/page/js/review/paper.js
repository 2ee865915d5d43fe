// Drawing stored signal on ECG paper. The unit of every length here is a millimetre.

import { timeText } from "../time.js";
import { eventTitle, GAP_REASONS } from "./event-text.js";
import { eachSample } from "./stored-signal.js";

const COLOURS = { N: "#15191f", S: "#b36b00", V: "#d0111b", P: "#0b63c5", Q: "#8a939e" };
const PRIORITY_COLOURS = { high: "#c81e28", medium: "#b98500", low: "#12839a" };
const [INK, MUTED, CALIPER] = [COLOURS.N, "#59636f", "#5b21b6"];
// The trace takes an ectopic beat's colour from this long before its R-peak to this long after.
const BEAT_S = [0.1, 0.16];
const [LABELS_MM, TIMES_MM, OTHER_LANE_MM] = [5, 5, 15];
const SENSORS = [
  { name: "SCG", channels: ["acc_z", "acc_y", "acc_x"], unit: "m/s²" },
  { name: "GCG", channels: ["gyro_y", "gyro_x", "gyro_z"], unit: "°/s" },
  { name: "PCG", channels: ["pcg"], unit: "" },
];

/** Sizes a canvas to so many millimetres, and returns its cleared context. */
export function paperContext(canvas, widthMm, heightMm, dotsPerMm) {
  const [width, height] = [widthMm, heightMm].map((mm) => Math.round(mm * dotsPerMm));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.setTransform(dotsPerMm, 0, 0, dotsPerMm, 0, 0);
  context.fillStyle = "#fffdfc";
  context.fillRect(0, 0, widthMm + 1, heightMm + 1);
  return context;
}

/**
 * The lanes for the channels that some pieces have. Each has its `top`, `height`, the `zero` line,
 * and a `gain` in millimetres for each of its units. The ECG's is centred on `ecgMiddle`.
 */
export function lanesOf(pieces, { gain, ecgMm, ecgMiddle, allAxes }) {
  const has = (channel) => pieces.some(({ channels }) => channel in channels);
  const lanes = [];
  let top = 0;
  const add = (lane) => {
    lanes.push({ ...lane, top });
    top += lane.height;
  };
  if (has("ecg") || !SENSORS.some(({ channels }) => channels.some(has))) {
    const zero = (ecgMm + LABELS_MM) / 2 + gain * ecgMiddle;
    add({ channel: "ecg", name: "ECG", unit: "mV", height: ecgMm, zero, gain });
  }
  for (const { name, channels, unit } of SENSORS) {
    for (const channel of channels.filter(has).slice(0, allAxes ? 3 : 1)) {
      // The scale is that of whole minutes, so that a still chest's noise does not look like beats.
      const peak = Math.max(1e-6, ...pieces.map((piece) => piece.channels[channel]?.peak ?? 0));
      const most = (0.7 * OTHER_LANE_MM) / peak;
      const power = 10 ** Math.floor(Math.log10(most));
      const gain = power * [5, 2, 1].find((step) => step * power <= most || step === 1);
      const title = `${name} ${channel.split("_")[1] ?? ""}`.trim();
      add({
        channel,
        name: title,
        unit,
        height: OTHER_LANE_MM,
        zero: top + OTHER_LANE_MM / 2,
        gain,
      });
    }
  }
  return { lanes, height: top + TIMES_MM };
}

/** Draws `sheet`: {start, speed, width, height, lanes, pieces, calipers}. */
export function paintSheet(context, sheet) {
  const { start, speed, width, height, lanes, pieces } = sheet;
  const view = { start, end: start + width / speed, x: (at) => (at - start) * speed };
  paintGrid(context, view, width, height - TIMES_MM, speed);
  paintGaps(context, view, pieces, height - TIMES_MM);
  // The events come first, so that their bars and names never hide the trace.
  paintEvents(context, view, pieces, lanes[0].height);
  for (const lane of lanes) {
    paintTrace(context, view, pieces, lane, lane.channel === "ecg" ? 0.28 : 0.18);
    paintScale(context, lane, speed);
  }
  paintBeats(context, view, beatsOf(pieces), speed);
  const everyS = [1, 2, 5, 10].find((step) => step * speed >= 20);
  for (let at = Math.ceil(start / everyS) * everyS; at < view.end; at += everyS) {
    line(context, MUTED, 0.2, [view.x(at), height - TIMES_MM], [view.x(at), height - 3.6]);
    text(context, timeText(at, "seconds"), view.x(at), height - 1, MUTED, 2.5, "center");
  }
  if (sheet.calipers) paintCalipers(context, view, sheet);
}

/** Draws a span of the first channel small and without paper, with its ectopic beats in colour. */
export function paintOutline(context, pieces, { start, end, width, height, range }) {
  const view = { start, end, x: (at) => ((at - start) * width) / (end - start) };
  paintGaps(context, view, pieces, height, false);
  const [low, high] = range ?? [0, 0];
  const gain = (0.85 * height) / Math.max(high - low, 0.8);
  const lane = { channel: "ecg", top: 0, height, gain, zero: (height + gain * (low + high)) / 2 };
  paintTrace(context, view, pieces, lane, 0.18);
  if (range) return;
  // A strap gives beats without a waveform.
  for (const { at } of beatsOf(pieces)) {
    line(context, INK, 0.2, [view.x(at), 0.3 * height], [view.x(at), 0.7 * height]);
  }
}

const beatsOf = (pieces) => pieces.flatMap(({ beats }) => beats);

function paintGrid(context, view, width, height, speed) {
  // The grid moves with the trace, and a bold line falls on each whole second.
  const shift = ((((view.start % 20) + 20) % 20) * speed) % 5;
  for (const [step, colour, thickness] of [
    [1, "#f8dedb", 0.12],
    [5, "#eba9a4", 0.2],
  ]) {
    context.beginPath();
    for (let x = -shift; x < width; x += step) segment(context, [x, 0], [x, height]);
    for (let y = 0; y <= height; y += step) segment(context, [0, y], [width, y]);
    stroke(context, colour, thickness);
  }
}

function paintTrace(context, view, pieces, { channel, top, height, zero, gain }, thickness) {
  const draw = (start, end, colour) => {
    let penDown = false;
    context.beginPath();
    eachSample(pieces, channel, start, end, (at, value) => {
      const y = Math.max(top, Math.min(top + height, zero - gain * value));
      if (!Number.isNaN(value)) context[penDown ? "lineTo" : "moveTo"](view.x(at), y);
      penDown = !Number.isNaN(value);
    });
    stroke(context, colour, colour === INK ? thickness : 1.5 * thickness);
  };
  context.lineJoin = "round";
  draw(view.start, view.end, INK);
  if (channel !== "ecg") return;
  for (const { at, label } of beatsOf(pieces)) {
    const isShown = at > view.start - 1 && at < view.end + 1;
    if (isShown && "SV".includes(label)) draw(at - BEAT_S[0], at + BEAT_S[1], COLOURS[label]);
  }
}

function paintScale(context, { channel, name, unit, top, height, gain }, speed) {
  const isEcg = channel === "ecg";
  const square = unit && `${Number((5 / gain).toPrecision(2))} ${unit} a square`;
  const scale = isEcg ? `${speed} mm/s, ${gain} mm/mV` : square;
  label(context, `${name}  ${scale}`, 1, isEcg ? top + LABELS_MM + 3.2 : top + 3.2, MUTED);
  if (!isEcg) return;
  const [base, peak] = [top + height - 5, top + height - 5 - Math.min(gain, height - 15)];
  if (base - peak < gain) return;
  const pulse = [
    [0, base],
    [1, base],
    [1, peak],
    [4, peak],
    [4, base],
    [5, base],
  ];
  line(context, MUTED, 0.25, ...pulse);
}

function paintBeats(context, view, beats, speed) {
  beats.forEach(({ at, label }, index) => {
    if (at < view.start - 10 || at > view.end + 10) return;
    text(context, label ?? "|", view.x(at), 3.8, COLOURS[label] ?? INK, 3.2, "center", 700);
    const intervalS = at - beats[index - 1]?.at;
    if (intervalS * speed > 9 && intervalS < 20) {
      text(
        context,
        (1000 * intervalS).toFixed(),
        view.x(at - intervalS / 2),
        3.6,
        MUTED,
        2.4,
        "center",
      );
    }
  });
}

function paintGaps(context, view, pieces, height, isNamed = true) {
  let namedUntil = -Infinity;
  for (const { reason, began_at, ended_at } of pieces.flatMap(({ gaps }) => gaps)) {
    if (ended_at < view.start || began_at > view.end) continue;
    const [left, right] = [Math.max(0, view.x(began_at)), view.x(Math.min(ended_at, view.end))];
    context.fillStyle = "#59636f26";
    context.fillRect(left, 0, right - left, height);
    // A gap that goes on in the next piece is named once.
    if (isNamed && began_at > namedUntil) {
      label(context, `Not monitored: ${GAP_REASONS[reason].toLowerCase()}`, left + 1, 12.5, INK);
    }
    namedUntil = ended_at;
  }
}

function paintEvents(context, view, pieces, bottom) {
  const events = new Map(pieces.flatMap((piece) => piece.events.map((each) => [each.id, each])));
  const rowEnds = [];
  for (const event of [...events.values()].sort((a, b) => a.began_at - b.began_at)) {
    const endedAt = Math.min(event.ended_at ?? Infinity, view.end);
    if (endedAt < view.start || event.began_at > view.end) continue;
    const left = Math.max(0, view.x(event.began_at));
    const right = Math.max(left + 0.6, view.x(endedAt));
    const row = [...rowEnds, -Infinity].findIndex((end) => end < left);
    const y = bottom - 0.6 - 4 * row;
    const isFalse = event.verdict === "artefact";
    const colour = isFalse
      ? COLOURS.Q
      : event.kind === "mark"
        ? CALIPER
        : PRIORITY_COLOURS[event.priority];
    line(context, colour, 0.7, [left, y], [right, y]);
    if (event.kind === "mark") line(context, colour, 0.3, [left, LABELS_MM], [left, y]);
    const name = `${eventTitle(event)}${isFalse ? " (artefact)" : ""}`;
    const from = Math.max(6, left);
    rowEnds[row] = Math.max(right, from + label(context, name, from, y - 1, colour));
  }
}

/** What the calipers measure: a time and its rate, and on the ECG a height. */
export function caliperText([first, second]) {
  const lengthS = Math.abs(second.at - first.at);
  const rate = lengthS >= 0.15 && `${(60 / lengthS).toFixed()} bpm`;
  const height = Math.abs(second.mv - first.mv);
  const parts = [
    `${(1000 * lengthS).toFixed()} ms`,
    rate,
    height >= 0.05 && `${height.toFixed(2)} mV`,
  ];
  return parts.filter(Boolean).join(" · ");
}

function paintCalipers(context, view, { calipers, lanes, height }) {
  const [first, second] = calipers.map(({ at, mv }) => [
    view.x(at),
    lanes[0].zero - lanes[0].gain * mv,
  ]);
  const [left, step] = [Math.min(first[0], second[0]), Math.abs(second[0] - first[0])];
  // The dotted lines repeat the interval, which shows at a glance whether a rhythm is regular.
  context.setLineDash([0.5, 1]);
  for (let x = ((left % step) + step) % step; step > 4 && x < view.x(view.end); x += step) {
    line(context, CALIPER, 0.15, [x, LABELS_MM], [x, height - TIMES_MM]);
  }
  context.setLineDash([]);
  for (const [x, y] of [first, second]) {
    line(context, CALIPER, 0.3, [x, LABELS_MM], [x, height - TIMES_MM]);
    line(context, CALIPER, 0.3, [x - 1.5, y], [x + 1.5, y]);
  }
  line(context, CALIPER, 0.3, first, [second[0], first[1]]);
  const y = Math.max(12, Math.min(first[1], second[1]) - 1.5);
  label(context, caliperText(calipers), left + 0.8, y, CALIPER, 3);
}

function segment(context, from, to) {
  context.moveTo(...from);
  context.lineTo(...to);
}

function line(context, colour, thickness, ...points) {
  context.beginPath();
  for (const point of points) context.lineTo(...point);
  stroke(context, colour, thickness);
}

function stroke(context, colour, thickness) {
  Object.assign(context, { strokeStyle: colour, lineWidth: thickness });
  context.stroke();
}

/** Returns the text's width. It is set large and scaled down, since tiny fonts are spaced badly. */
function text(context, words, x, y, colour, size, align = "left", weight = 500, paper = false) {
  context.save();
  context.translate(x, y);
  context.scale(size / 20, size / 20);
  Object.assign(context, { font: `${weight} 20px Inter, sans-serif`, textAlign: align });
  const { width } = context.measureText(words);
  context.fillStyle = "#fffdfcd9";
  if (paper) context.fillRect(-3, -19, width + 6, 24);
  context.fillStyle = colour;
  context.fillText(words, 0, 0);
  context.restore();
  return (width * size) / 20;
}

const label = (context, words, x, y, colour, size = 2.6) =>
  text(context, words, x, y, colour, size, "left", 600, true);
