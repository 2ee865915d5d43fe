// One long trend, with the time that was not monitored shaded on it.

import { colour, element, setText } from "../dom.js";
import { DAY_S, fromLocalText, HOUR_S, localDay, offsetS, timeText } from "../time.js";

// Every chart keeps these margins, so that they and the events above them share one time axis.
const [LEFT_PX, RIGHT_PX] = [44, 12];
const TICK_SPACE_PX = 72;
const TICK_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => 60 * minutes);
const SHORTEST_DRAG_PX = 12;

/** Round times on the ward's clock, which need not be round in UTC nor evenly spaced. */
function ticks(start, end, widthPx) {
  const leastS = ((end - start) * TICK_SPACE_PX) / widthPx;
  const stepS = TICK_STEPS_S.find((step) => step >= leastS);
  const strideS = Math.min(stepS ?? Infinity, HOUR_S / 4);
  const found = [];
  if (stepS) {
    for (let at = Math.ceil(start / strideS) * strideS; at <= end; at += strideS) {
      if ((at + offsetS(at)) % stepS === 0) found.push(at);
    }
    return found;
  }
  const days = new Set();
  for (let at = start; at < end + DAY_S; at += DAY_S / 2) days.add(localDay(at));
  const isMonthly = leastS > 14 * DAY_S;
  const starts = [...days].filter((day) => !isMonthly || day.endsWith("-01")).map(fromLocalText);
  const every = Math.ceil(leastS / (isMonthly ? 30 * DAY_S : DAY_S));
  return starts.filter((at) => at >= start && at <= end).filter((_, n) => n % every === 0);
}

function tickText(at, lengthS) {
  if (lengthS > 180 * DAY_S && localDay(at).endsWith("-01")) return timeText(at, "month");
  return timeText(at, at === fromLocalText(localDay(at)) ? "day" : "minutes");
}

export const axisStyle = () => ({
  stroke: colour("muted"),
  font: "11px Inter, sans-serif",
  grid: { stroke: colour("grid"), width: 1 },
  ticks: { show: false },
});

/** The indexes of a plot's means with no neighbour. No line reaches them, so they are dots. */
export function isolatedValues({ data: [, means] }) {
  const isLone = (n) => means[n] != null && means[n - 1] == null && means[n + 1] == null;
  return [...means.keys()].filter(isLone);
}

/**
 * `curve` has a `title`, `unit`, `min_span`, `colour`, and `rows`: times, means, and either nothing
 * more or the lowest and the highest values. With `bars` it is a count.
 */
export function trendChart(curve, { from, to, gaps }, { onChoose, onZoom, signal }) {
  const { title, unit, rows } = curve;
  const reading = element("span.note");
  const node = element("figure", element("figcaption", title, element("small", unit), reading));
  const height = rows.length > 2 ? 190 : 96;
  const axis = axisStyle();
  const edge = { width: 0, points: { show: false } };
  const ends = (_, __, low, high) => [low, (low + high) / 2, high];
  let zoomedMs = 0;
  const options = {
    width: 300,
    height,
    padding: [8, RIGHT_PX, 0, 0],
    legend: { show: false },
    cursor: {
      y: false,
      points: { show: false },
      sync: {
        key: "trends",
        filters: { pub: (type) => type === "mousemove" || type === "mouseleave" },
      },
      drag: { x: true, y: false, setScale: false, dist: SHORTEST_DRAG_PX },
    },
    scales: {
      x: { time: false, range: [from, to] },
      y: { range: (_, low, high) => yRange(low, high, curve) },
    },
    axes: [
      {
        ...axis,
        size: 22,
        gap: 4,
        splits: (plot) => ticks(from, to, plot.width - LEFT_PX),
        values: (_, times) => times.map((at) => tickText(at, to - from)),
      },
      { ...axis, size: LEFT_PX, space: 26, ...(rows.length === 2 && { splits: ends }) },
    ],
    series: [{}, meanSeries(curve), ...rows.slice(2).map(() => edge)],
    bands: rows.length > 2 ? [{ series: [3, 2], fill: colour("trend-band") }] : [],
    hooks: {
      drawClear: [(plot) => shadeGaps(plot, gaps)],
      setCursor: [({ cursor }) => setText(reading, readingText(curve, cursor.idx))],
      setSelect: [
        (plot) => {
          const { left, width } = plot.select;
          if (width < SHORTEST_DRAG_PX) return;
          zoomedMs = performance.now();
          onZoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
        },
      ],
    },
  };
  const plot = new uPlot(options, rows, node);
  plot.over.addEventListener("click", ({ clientX }) => {
    const at = plot.posToVal(clientX - plot.over.getBoundingClientRect().left, "x");
    if (performance.now() - zoomedMs > 200) onChoose(at);
  });
  const resizes = new ResizeObserver(() => {
    if (node.clientWidth) plot.setSize({ width: node.clientWidth, height });
  });
  resizes.observe(node);
  signal.addEventListener("abort", () => {
    resizes.disconnect();
    plot.destroy();
  });
  return node;
}

function meanSeries(curve) {
  const fill = colour(curve.colour ?? "trend");
  if (curve.bars) {
    const paths = uPlot.paths.bars({ size: [1, 24, 1] });
    return { fill, width: 0, paths, points: { show: false } };
  }
  const dots = { show: false, filter: isolatedValues, size: 4, fill };
  return { stroke: fill, width: 1.5, points: dots };
}

/** The time and the values of the point under the pointer, or "" if there is none. */
function readingText({ rows, min_span, bars }, index) {
  const [at, value, low, high] = rows.map((row) => row[index]);
  if (value == null) return "";
  const digits = bars ? 1 : min_span ? 0 : 2;
  const range = low == null ? "" : ` (${low.toFixed()}–${high.toFixed()})`;
  return `${timeText(at, "day")}, ${timeText(at, "minutes")} · ${value.toFixed(digits)}${range}`;
}

/** An axis spans at least `min_span`, so that a steady value looks steady. 0 means 0 to 1. */
function yRange(low, high, { min_span, bars }) {
  if (!min_span) return [0, 1];
  if (bars) return [0, 10 * Math.ceil(Math.max(min_span, high ?? 0) / 10)];
  const spare = Math.max(0, min_span - (high - low)) / 2;
  return [Math.max(0, 10 * Math.floor((low - spare) / 10)), 10 * Math.ceil((high + spare) / 10)];
}

function shadeGaps(plot, gaps) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.fillStyle = colour("gap-shade");
  for (const { began_at, ended_at } of gaps) {
    const [left, right] = [began_at, ended_at].map((at) => plot.valToPos(at, "x", true));
    ctx.fillRect(left, bbox.top, Math.max(1, right - left), bbox.height);
  }
  ctx.restore();
}
