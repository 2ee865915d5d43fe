// A patient's stored trends, from an hour to a year, with events and unmonitored time on them.

import { rememberQuery } from "../address.js";
import { apiUrl, problemText, read } from "../api.js";
import { button, card, element } from "../dom.js";
import { duration } from "../format.js";
import { input } from "../forms.js";
import { clock, DAY_S, daySpan, fullTime, HOUR_S, localDay, wardNow } from "../time.js";
import { eventLink, eventTitle, GAP_REASONS } from "./event-text.js";
import { summaryFigures } from "./summary.js";
import { trendChart } from "./trend-chart.js";

const SPANS = {
  "1 h": HOUR_S,
  "6 h": 6 * HOUR_S,
  "24 h": DAY_S,
  "7 d": 7 * DAY_S,
  "30 d": 30 * DAY_S,
  "1 y": 365 * DAY_S,
};
const [SHORTEST_S, LONGEST_S] = [600, 3650 * DAY_S];
const REFRESH_MS = 60_000;
const COUNT_COLOURS = { ventricular_beats: "beat-v", supraventricular_beats: "beat-s" };
const AF = { title: "Atrial fibrillation", unit: "% of the time", min_span: 100, bars: true };

export class TrendsView {
  node = element("div.stack.long-trends");
  #content = element("div.stack");
  #spanButtons = Object.entries(SPANS).map(([label, lengthS]) =>
    button(label, () => this.#show(lengthS, this.#end), { "data-seconds": lengthS }),
  );
  #day = input({ type: "date", min: "2000-01-01", "aria-label": "Show one day" });
  #report = element("a.button", { target: "_blank" }, "Report");
  #charts = new AbortController();
  #stay;
  #signal;
  #lengthS;
  /** The span ends here or, if this is undefined, with the newest data. */
  #end;
  #dueMs = Infinity;
  #asked = 0;

  constructor({ stay, query, signal }) {
    this.#signal = signal;
    signal.addEventListener("abort", () => this.#charts.abort());
    stay
      .then((found) => this.#open(found, query))
      .catch((error) => this.node.append(element("p.empty", problemText(error))));
  }

  update() {
    if (performance.now() > this.#dueMs && !this.#end && !document.hidden)
      this.#show(this.#lengthS);
  }

  get #latest() {
    const { discharged_at, ended_at } = this.#stay;
    return discharged_at ? ended_at : Math.max(ended_at, wardNow());
  }

  #open(stay, query) {
    this.#stay = stay;
    const move = (side, sign, label) => {
      const moved = () => (this.#end ?? this.#latest) + side * this.#lengthS;
      return button(sign, () => this.#show(this.#lengthS, moved()), { "aria-label": label });
    };
    this.#day.addEventListener("change", () => {
      if (!this.#day.value || !this.#day.validity.valid) return;
      const [start, end] = daySpan(this.#day.value);
      this.#show(end - start, end, true);
    });
    const whole = { href: apiUrl(stay.path(["report"])), target: "_blank" };
    this.node.append(
      element(
        "div.toolbar",
        element("div.choice", this.#spanButtons),
        element("div.actions", move(-1, "‹", "Earlier"), this.#day, move(1, "›", "Later")),
        element(
          "div.actions",
          this.#report,
          element("a.button", whole, "Report on the whole stay"),
        ),
      ),
      this.#content,
    );
    const usualS = Math.max(HOUR_S, Math.min(DAY_S, this.#latest - stay.began_at));
    const end = Math.abs(query.to) < 1e10 ? Number(query.to) : undefined;
    return this.#show(Number(query.span) || usualS, end, true);
  }

  /** A span that would reach past the newest data follows that data, unless it `isExact`. */
  async #show(lengthS, end, isExact = false) {
    this.#lengthS = lengthS = Math.round(Math.max(SHORTEST_S, Math.min(LONGEST_S, lengthS)));
    this.#end = end && (isExact || end < this.#latest) ? Math.round(end) : undefined;
    this.#dueMs = performance.now() + REFRESH_MS;
    const [stay, asked, to] = [this.#stay, ++this.#asked, this.#end ?? Math.ceil(this.#latest)];
    const span = { from: to - lengthS, to };
    if (this.#signal.aborted) return;
    rememberQuery({ admission: stay.number, span: lengthS, to: this.#end });
    for (const each of this.#spanButtons) {
      each.setAttribute("aria-pressed", Number(each.dataset.seconds) === lengthS);
    }
    if (document.activeElement !== this.#day) this.#day.value = localDay(to - 1);
    this.#report.href = apiUrl(stay.path(["report"], span));
    try {
      const routes = ["trends", "summary"].map((route) => read(stay.path([route], span)));
      const [trends, summary] = await Promise.all(routes);
      if (asked === this.#asked && !this.#signal.aborted) this.#draw(trends, summary);
    } catch (error) {
      this.#content.replaceChildren(element("p.problem", problemText(error)));
    }
  }

  #draw(trends, summary) {
    this.#charts.abort();
    this.#charts = new AbortController();
    const handlers = {
      onChoose: (at) => (location.hash = this.#stay.link("ecg", { at: at.toFixed() })),
      onZoom: (start, end) => this.#show(end - start, end),
      signal: this.#charts.signal,
    };
    const curves = curvesOf(trends);
    const charts = (isResearch) =>
      curves
        .filter((c) => Boolean(c.research) === isResearch)
        .map((c) => trendChart(c, trends, handlers));
    const [[rate, ...others], research] = [charts(false), charts(true)];
    const { from, to, step_s, has_more_events } = trends;
    const step = duration(step_s).replace(/ 0 \w+$/, ""); // "1 h 0 min" becomes "1 h".
    const notes = [
      `${fullTime(from)} to ${fullTime(to)}. Each point covers ${step}.`,
      "Choose any point or event to see its ECG, or drag to zoom in. Grey was not monitored.",
      has_more_events && `Only the ${trends.events.length} most severe events are drawn.`,
    ];
    const main = card(
      "",
      element("p.note", notes.filter(Boolean).join(" ")),
      rate ??
        element("p.empty", "Nothing was measured in this span. Values are stored each minute."),
      timelines(trends),
      ...others,
    );
    this.#content.replaceChildren(
      summaryFigures(this.#stay, summary),
      main,
      research.length
        ? card(trends.research.heading, element("p.note", trends.research.note), research)
        : "",
    );
  }
}

function curvesOf({ from, to, at, step_s, series, quantities }) {
  // A step that reaches past either end is drawn in the middle of the part that is shown.
  const times = at.map((start) => (Math.max(from, start) + Math.min(to, start + step_s)) / 2);
  const ratios = (name, of, factor) =>
    series[name].map((value, n) => (series[of][n] ? (factor * value) / series[of][n] : null));
  const curves = Object.entries(quantities).flatMap(([name, quantity]) => {
    if (name in COUNT_COLOURS) {
      const rows = [times, ratios(name, "monitored_s", 60)];
      return series[name].some(Boolean)
        ? { ...quantity, rows, bars: true, colour: COUNT_COLOURS[name] }
        : [];
    }
    const hasRange = name === "heart_rate_bpm" && series.lowest_bpm;
    const range = hasRange ? [series.lowest_bpm, series.highest_bpm] : [];
    return {
      ...quantity,
      rows: [times, series[name], ...range],
      colour: hasRange ? "ecg" : undefined,
    };
  });
  if (series.af_s?.some(Boolean)) {
    curves.splice(1, 0, {
      ...AF,
      rows: [times, ratios("af_s", "rhythm_judged_s", 100)],
      colour: "gcg",
    });
  }
  return curves;
}

/** One line for each kind of event, and one for the time that was not monitored. */
function timelines({ from, to, events, gaps }) {
  const placed = (node, { began_at, ended_at }) => {
    const [left, right] = [began_at, ended_at ?? to].map((at) =>
      Math.max(0, Math.min(100, (100 * (at - from)) / (to - from))),
    );
    Object.assign(node.style, { left: `${left}%`, width: `${right - left}%` });
    return node;
  };
  const line = (title, nodes) =>
    element("div.timeline", element("p.note", title), element("div", nodes));
  const lines = [...new Set(events.map(({ title }) => title))].map((title) => {
    // The events come most severe first, and a later bar covers an earlier one.
    const links = events
      .filter((event) => event.title === title)
      .reverse()
      .map((event) => {
        const name = `${eventTitle(event)}, ${clock(1000 * event.began_at)}`;
        const attributes = { href: eventLink(event), title: name, "aria-label": name };
        const kind =
          event.verdict === "artefact" ? ".dismissed" : event.kind === "mark" ? ".flag" : "";
        return placed(
          element(`a${kind}`, { ...attributes, "data-priority": event.priority }),
          event,
        );
      });
    return line(title, links);
  });
  const bars = gaps.map((gap) => {
    const title = `${GAP_REASONS[gap.reason]}, ${duration(gap.ended_at - gap.began_at)}`;
    return placed(element("span", { title }), gap);
  });
  return element("div", lines, bars.length && line("Not monitored", bars));
}
