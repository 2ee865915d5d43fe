// One trend: each bucket's mean, in the band of its extremes.

import { colour, element, setText } from "../dom.js";
import { clock, fixed } from "../format.js";

const HEIGHT = 112;
const MINUTES = new Intl.DateTimeFormat(undefined, { timeStyle: "short", hourCycle: "h23" });

/** Those that no line reaches, and that would not be seen without a dot. */
function loneValues({ data: [, means] }) {
  const isLone = (n) => means[n] != null && means[n - 1] == null && means[n + 1] == null;
  return [...means.keys()].filter(isLone);
}

export class Chart {
  #ranges = { x: [0, 1], y: [0, 1] };

  constructor({ title, unit }) {
    const reading = element("span", unit);
    this.node = element("figure", element("figcaption", title, reading));
    const read = ({ cursor: { idx }, data: [times, means] }) => {
      const value = means?.[idx];
      const text = value != null && `${clock(1000 * times[idx])} · ${fixed(value, unit ? 0 : 2)} `;
      setText(reading, (text || "") + unit);
    };
    this.plot = new uPlot(this.#options(read), [[], [], [], []], this.node);
  }

  #options(onCursor) {
    const axis = {
      stroke: colour("muted"),
      font: "11px Inter, sans-serif",
      grid: { stroke: colour("grid"), width: 1 },
      ticks: { show: false },
      gap: 4,
    };
    const edge = { width: 0, points: { show: false } };
    const dots = { show: false, filter: loneValues, size: 3, width: 0, fill: colour("trend") };
    const minutes = (_, ticks) => ticks.map((seconds) => MINUTES.format(1000 * seconds));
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
