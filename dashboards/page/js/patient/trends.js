// Small charts of the last half hour or day.

import { read } from "../api.js";
import { element, render } from "../dom.js";
import { Chart } from "./chart.js";

const SPANS = { recent: "30 min", day: "24 h" };
const REFRESH_MS = 5000;
const LEAST_SPAN_S = 120;

export class Trends {
  #grid = element("div.charts");
  #charts = new Map();
  #buttons = Object.keys(SPANS).map((span) => this.#button(span));
  #span = "recent";
  #dueMs = 0;
  #path;
  #resizes = new ResizeObserver(() => this.#charts.forEach((chart) => chart.resize()));

  constructor(path, signal) {
    this.#path = path;
    const heading = element(
      "header",
      element("h2", "Trends"),
      element("div.choice", this.#buttons),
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
    const curves = await read(`${this.#path}/trends/${span}`).catch(() => null);
    if (curves && span === this.#span && this.node.isConnected) this.#show(curves);
  }

  #show(curves) {
    const titles = curves.map(({ title }) => title);
    for (const curve of curves) {
      if (!this.#charts.has(curve.title)) this.#charts.set(curve.title, new Chart(curve));
    }
    render(this.#grid, titles, () =>
      titles.length
        ? titles.map((title) => this.#charts.get(title).node)
        : element("p.empty", "Nothing measured yet"),
    );
    const times = curves.flatMap(({ rows }) => [rows[0][0], rows[0].at(-1)]);
    const endS = Math.max(...times);
    const range = [Math.min(...times, endS - LEAST_SPAN_S), endS];
    for (const curve of curves) this.#charts.get(curve.title).show(curve, range);
  }
}
