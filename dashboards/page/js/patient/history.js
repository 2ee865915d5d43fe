// The patient's stored alerts, newest first.

import { priorityMark } from "../alerts.js";
import { read } from "../api.js";
import { card, element, render } from "../dom.js";
import { clock, duration } from "../format.js";

const REFRESH_MS = 10_000;
const SAVED_WITHIN_MS = 500;

export class History {
  #list = element("ol.history", { tabindex: 0, "aria-label": "Alert history" });
  node = card("Alert history", this.#list);
  #path;
  #standing;
  #dueMs = 0;

  constructor(path) {
    this.#path = path;
  }

  async update(alerts) {
    const standing = JSON.stringify(alerts);
    if (standing !== (this.#standing ?? standing)) {
      this.#dueMs = Math.min(this.#dueMs, performance.now() + SAVED_WITHIN_MS);
    }
    this.#standing = standing;
    if (performance.now() < this.#dueMs) return;
    this.#dueMs = performance.now() + REFRESH_MS;
    const episodes = await read(`${this.#path}/alerts`).catch(() => null);
    render(this.#list, episodes, () => {
      if (episodes?.length) return episodes.map(row);
      return element("li.empty", episodes ? "No alerts so far" : "The history cannot be read");
    });
  }
}

function row(episode) {
  const { title, message, raised, acknowledged, cleared } = episode;
  const lastedS = (new Date(cleared) - new Date(raised)) / 1000;
  const course = [
    cleared ? `Cleared after ${duration(lastedS)}` : "Standing",
    acknowledged && `acknowledged ${clock(acknowledged)}`,
  ];
  return element(
    "li",
    priorityMark(episode),
    element("h3", title, element("time", { datetime: raised }, clock(raised))),
    element("p", message),
    element("p.note", course.filter(Boolean).join(", ")),
  );
}
