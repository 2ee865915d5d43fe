// Small charts of the last half hour or day.

import { patientLink } from "../address.js";
import { patientPath, read } from "../api.js";
import { colour, element, render, setText } from "../dom.js";
import { fixed } from "../format.js";
import { axisStyle, isolatedValues } from "../review/trend-chart.js";
import { clock, timeText } from "../time.js";

const SPANS = { recent: "30 min", day: "24 h" };
const REFRESH_MS = 5000;
const MIN_SPAN_S = 120;
const HEIGHT = 112;

export class Trends {
  #grid = element("div.charts");
  #charts = new Map();
  #buttons = Object.keys(SPANS).map((span) => this.#button(span));
  #span = "recent";
  #dueMs = 0;
  #id;
  #resizes = new ResizeObserver(() => this.#charts.forEach((chart) => chart.resize()));

  constructor(id, signal) {
    this.#id = id;
    const longer = element("a.button", { href: patientLink(id, "trends") }, "Longer");
    const heading = element(
      "header",
      element("h2", "Trends"),
      element("div.choice", this.#buttons, longer),
    );
    this.node = element("section.card.trends", heading, this.#grid);
    this.#resizes.observe(this.#grid);
    signal.addEventListener("abort", () => {
      this.#resizes.disconnect();
      this.#charts.forEach((chart) => chart.plot.destroy());
    });
  }

  #button(span) {
    const button = element("button", { type: "button", "aria-pressed": span === "recent" });
    button.append(SPANS[span]);
    button.addEventListener("click", () => {
      for (const each of this.#buttons) each.setAttribute("aria-pressed", each === button);
      [this.#span, this.#dueMs] = [span, 0];
      this.update();
    });
    return button;
  }

  async update() {
    if (performance.now() < this.#dueMs || document.hidden) return;
    this.#dueMs = performance.now() + REFRESH_MS;
    const span = this.#span;
    const curves = await read(`${patientPath(this.#id)}/trends/${span}`).catch(() => null);
    if (curves && span === this.#span && this.node.isConnected) this.#show(curves);
  }

  #show(curves) {
    const titles = curves.map(({ title }) => title);
    for (const curve of curves) {
      if (!this.#charts.has(curve.title)) {
        this.#charts.set(curve.title, new TrendChart(curve, this.#id));
      }
    }
    render(this.#grid, titles, () =>
      titles.length
        ? titles.map((title) => this.#charts.get(title).node)
        : element("p.empty", "Nothing measured yet"),
    );
    const times = curves.flatMap(({ rows }) => [rows[0][0], rows[0].at(-1)]);
    const endS = Math.max(...times);
    const range = [Math.min(...times, endS - MIN_SPAN_S), endS];
    for (const curve of curves) this.#charts.get(curve.title).show(curve, range);
  }
}

/** One trend: the mean of each time bucket as a line, and its extremes as a band. */
class TrendChart {
  #ranges = { x: [0, 1], y: [0, 1] };

  constructor({ title, unit }, id) {
    const reading = element("span", unit);
    this.node = element("figure", element("figcaption", title, reading));
    const showReading = ({ cursor: { idx }, data: [times, means] }) => {
      const value = means?.[idx];
      const text = value != null && `${clock(1000 * times[idx])} · ${fixed(value, unit ? 0 : 2)} `;
      setText(reading, (text || "") + unit);
    };
    this.plot = new uPlot(this.#options(showReading), [[], [], [], []], this.node);
    this.plot.over.addEventListener("click", ({ offsetX }) => {
      location.hash = patientLink(id, "ecg", { at: this.plot.posToVal(offsetX, "x").toFixed() });
    });
  }

  #options(onCursor) {
    const axis = { ...axisStyle(), gap: 4 };
    const edge = { width: 0, points: { show: false } };
    const dots = { show: false, filter: isolatedValues, size: 3, width: 0, fill: colour("trend") };
    const minutes = (_, ticks) => ticks.map((seconds) => timeText(seconds, "minutes"));
    const incrs = [1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720].map((count) => 60 * count);
    return {
      width: 200,
      height: HEIGHT,
      padding: [8, 14, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
      hooks: { setCursor: [onCursor] },
      scales: { x: { range: () => this.#ranges.x }, y: { range: () => this.#ranges.y } },
      axes: [
        { ...axis, size: 20, space: 56, incrs, values: minutes },
        { ...axis, size: 32, splits: (_, __, low, high) => [low, (low + high) / 2, high] },
      ],
      series: [{}, { stroke: colour("trend"), width: 1.5, points: dots }, edge, edge],
      bands: [{ series: [3, 2], fill: colour("trend-band") }],
    };
  }

  show({ rows, axis }, range) {
    this.#ranges = { x: range, y: axis };
    this.plot.setData(rows);
    this.resize();
  }

  resize() {
    const width = this.node.clientWidth;
    if (width && width !== this.plot.width) this.plot.setSize({ width, height: HEIGHT });
  }
}
