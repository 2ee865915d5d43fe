// Drawing on a strip's canvas. `view` is the object that a Strip passes to its `paint` function.

import { colour } from "../dom.js";

/** Draws a waveform, and leaves a gap wherever samples are missing. */
export function paintTrace(context, view, lane, trace, scale) {
  const { rateHz } = trace;
  let penDown = false;
  context.beginPath();
  for (let n = Math.floor(view.startS * rateHz); n < view.endS * rateHz; n++) {
    const value = trace.at(n);
    if (!Number.isNaN(value)) {
      const y = Math.max(1, Math.min(view.height - 1, scale.y(value, view.height)));
      context[penDown ? "lineTo" : "moveTo"](view.x(n / rateHz), y);
    }
    penDown = !Number.isNaN(value);
  }
  context.lineJoin = "bevel";
  stroke(context, lane, lane === "ecg" ? 1.5 : 1);
}

export function paintSeconds(context, view) {
  context.beginPath();
  for (let second = Math.ceil(view.startS); second < view.endS; second++) {
    context.moveTo(view.x(second), 0);
    context.lineTo(view.x(second), view.height);
  }
  stroke(context, "grid", 1);
}

/** Writes each beat's label above it. */
export function paintLabels(context, view, beatsS, labels) {
  context.font = "600 11px Inter, sans-serif";
  context.textAlign = "center";
  beatsS.forEach((timeS, index) => {
    context.fillStyle = colour(`beat-${labels[index].toLowerCase()}`);
    context.fillText(labels[index], view.x(timeS), 12);
  });
}

/** Draws a tick for each beat of a strap, which has no waveform. */
export function paintBeats(context, view, beatsS) {
  context.beginPath();
  for (const x of beatsS.map(view.x)) {
    context.moveTo(x, 0.3 * view.height);
    context.lineTo(x, 0.7 * view.height);
  }
  stroke(context, "ecg", 2);
}

/** Underlines each beat's chest motion: solid if it was selected, and dashed if rejected. */
export function paintSelection(context, view, beats) {
  for (const { start_s, end_s, selected } of beats) {
    context.beginPath();
    context.moveTo(view.x(start_s) + 3, view.height - 3);
    context.lineTo(view.x(end_s) - 3, view.height - 3);
    context.setLineDash(selected ? [] : [4, 3]);
    stroke(context, selected ? "selected" : "rejected", 2);
  }
  context.setLineDash([]);
}

function stroke(context, name, width) {
  context.strokeStyle = colour(name);
  context.lineWidth = width;
  context.stroke();
}
