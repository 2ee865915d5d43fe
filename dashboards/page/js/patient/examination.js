// The guided stethoscope examination, and the list of earlier ones. The monitor does the listening.

import { apiUrl, patientPath, problemText, read, request } from "../api.js";
import { button, card, element, render, setText, svgElement } from "../dom.js";
import { fullTime } from "../time.js";

const POLL_MS = 400;
const INTRODUCTION =
  "Listen at four places on the chest, for about 20 seconds each. " +
  "Sit or lie still in a quiet room, and breathe gently.";

const capitalised = (name) => name[0].toUpperCase() + name.slice(1);

export class ExaminationView {
  #path;
  #diagram = element("div.diagram");
  #steps = element("div.steps");
  #advice = element("p.advice", { role: "status" });
  #progress = element("progress", { max: 1, "aria-label": "Clean sound at this position" });
  #actions = element("div.actions");
  #problem = element("p.problem", { role: "alert" });
  #earlier = element("div");
  #wasUnderWay;

  constructor({ patient, signal }) {
    this.#path = patientPath(patient);
    const controls = [this.#advice, this.#progress, this.#steps, this.#actions, this.#problem];
    const guide = element("div.examination", this.#diagram, element("div.controls", controls));
    this.node = element(
      "div.stack",
      card("Stethoscope examination", guide),
      card("Examinations", this.#earlier),
    );
    this.#follow(signal);
  }

  async #follow(signal) {
    while (!signal.aborted) {
      // The status bar says when the monitor cannot be reached.
      await this.#refresh().catch(() => {});
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  }

  async #refresh() {
    const { chest, positions, current } = await read(`${this.#path}/examination`);
    const { position, recorded = [], unclear = [] } = current ?? {};
    const shown = [Boolean(current), position, recorded, unclear];
    render(this.#diagram, shown, () => diagram(chest, positions, position, recorded));
    render(this.#steps, shown, () => element("ol", positions.map((p) => this.#step(p, current))));
    render(this.#actions, shown, () => this.#buttons(current));
    setText(this.#advice, current?.advice ?? INTRODUCTION);
    this.#advice.dataset.state = current?.state ?? "";
    this.#progress.value = current?.progress ?? 0;
    this.#progress.hidden = !position;
    if (this.#wasUnderWay !== Boolean(current)) await this.#showEarlier();
    this.#wasUnderWay = Boolean(current);
  }

  #step({ name, where }, current) {
    const isNow = name === current?.position;
    const status = current && statusOf(name, current);
    const isPast = !isNow && status;
    const heading = [element("strong", capitalised(name)), isPast && ` · ${status}`];
    return element(
      "li",
      { "aria-current": isNow && "step" },
      element("div", heading, element("p.note", where)),
      isPast && this.#button("Retry", { action: "retry", position: name }, `Retry ${name}`),
    );
  }

  #buttons(current) {
    if (!current) return this.#button("Start", { action: "start" });
    return [
      current.position && this.#button("Skip this position", { action: "skip" }),
      current.recorded.length && this.#button("Save", { action: "save" }),
      this.#button("Cancel", { action: "cancel" }),
      current.recorded.length && element("span.note", "Nothing is kept until you save it."),
    ];
  }

  #button(text, step, label = text) {
    const node = button(text, () => this.#send(step), { "aria-label": label });
    node.classList.add("needs-nurse");
    node.classList.toggle("primary", ["start", "save"].includes(step.action));
    return node;
  }

  async #send(step) {
    setText(this.#problem, "");
    try {
      await request(`${this.#path}/examination`, "POST", step);
      if (step.action === "save") await this.#showEarlier();
    } catch (error) {
      setText(this.#problem, problemText(error));
    }
  }

  async #showEarlier() {
    const examinations = await read(`${this.#path}/examinations`);
    const item = ({ name, time, finding }) => {
      const href = apiUrl(`${this.#path}/examinations/${encodeURIComponent(name)}`);
      const sheet = element("a.button", { href, target: "_blank" }, "Open the sheet");
      const when = element("p.note", fullTime(Date.parse(time) / 1000));
      return element("li", element("div", finding, when), sheet);
    };
    render(this.#earlier, examinations, () =>
      examinations.length
        ? element("ul.examinations", examinations.map(item))
        : element("p.empty", "None yet"),
    );
  }
}

/** What became of a position, or undefined if it has not been left yet. */
function statusOf(name, { recorded, unclear }) {
  if (unclear.includes(name)) return recorded.includes(name) ? "unclear" : "skipped";
  return recorded.includes(name) ? "recorded" : undefined;
}

function diagram(chest, positions, current, recorded) {
  const place = ({ name, x, y }, index) =>
    svgElement(
      "g",
      { class: name === current ? "now" : recorded.includes(name) ? "recorded" : "" },
      svgElement("circle", { cx: x, cy: y, r: 11 }),
      svgElement("text", { x, y: y + 4 }, String(index + 1)),
    );
  return svgElement(
    "svg",
    { viewBox: "0 0 200 170", role: "img", "aria-label": "The four positions on the chest" },
    svgElement("path", { d: chest }),
    svgElement("text", { class: "side", x: 30, y: 14 }, "Their right"),
    svgElement("text", { class: "side", x: 170, y: 14 }, "Their left"),
    positions.map(place),
  );
}
