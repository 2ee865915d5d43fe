// The stored events of the whole ward or of one patient, newest first.

import { currentAddress, link } from "../address.js";
import { idBadge } from "../alerts.js";
import { problemText, read, v1Path } from "../api.js";
import { button, element } from "../dom.js";
import { field, input, select } from "../forms.js";
import { daySpan, localDay, timeText } from "../time.js";
import {
  eventCourse,
  eventFocus,
  eventLink,
  eventMark,
  eventTitle,
  verdictBadge,
} from "./event-text.js";
import { paintOutline, paperContext } from "./paper.js";
import { lastSeen, noteSeen } from "./seen.js";
import { readAdmissions } from "./stay.js";
import { rangeOf, readPiece } from "./stored-signal.js";

const PAGE_SIZE = 20;
const CHECK_EVERY_MS = 5000;
const [THUMBNAIL_S, THUMBNAIL_MM] = [10, [80, 13]];
// The groups of events, as the API's `category` filter, and the kinds that raise no alert.
const GROUPS = {
  heart: ["Heart", "physiological,episode"],
  technical: ["Sensors and monitor", "technical"],
  screening: ["Screening", "screening"],
};
const OTHER_KINDS = [
  ["ventricular_run", "Ventricular run"],
  ["supraventricular_run", "Supraventricular run"],
  ["mark", "Marks"],
];
const PRIORITIES = [
  ["", "Any"],
  ["high", "High"],
  ["high,medium", "High and medium"],
];
const VERDICTS = [
  ["", "Any"],
  ["unreviewed", "Not reviewed"],
  ["confirmed", "Confirmed"],
  ["artefact", "Artefact"],
];

/** What had been seen before this look at the list, which includes any look at an event's ECG. */
let visit;
addEventListener("hashchange", ({ newURL }) => {
  if (!/\/(events|ecg)(\?|$)/.test(newURL)) visit = undefined;
});

export class EventsView {
  title = "Events";
  node = element("div.stack.events");
  #list = element("div");
  #newer = button("Show newer events", () => this.#load(), { hidden: "" });
  #thumbnails = new IntersectionObserver((entries) => this.#drawThumbnails(entries));
  #events = new WeakMap();
  #query;
  #stay;
  #lastNumber;
  #dueMs = Infinity;

  constructor({ stay, query, signal }) {
    this.#query = query;
    signal.addEventListener("abort", () => this.#thumbnails.disconnect());
    this.#open(stay).catch((error) => this.node.append(element("p.empty", problemText(error))));
  }

  /** Offers what has happened since, but moves no row under the reader's finger. */
  async update() {
    if (performance.now() < this.#dueMs || this.#query.cursor) return;
    this.#dueMs = performance.now() + CHECK_EVERY_MS;
    const filter = { ...this.#filter, after_number: this.#lastNumber, limit: 1 };
    const answer = await read(v1Path(["events"], filter)).catch(() => null);
    if (answer?.events.length) this.#newer.hidden = false;
  }

  async #open(stay) {
    const [own, { kinds }, ward] = await Promise.all([
      stay,
      read("v1/settings"),
      !stay && readAdmissions(),
    ]);
    this.#stay = own;
    if (!visit || visit.admission !== own?.number) {
      visit = { admission: own?.number, seen: lastSeen(own?.number) };
    }
    const heading = !own && element("h1", "Events");
    const parts = [heading, this.#filters(kinds, ward.admissions), this.#newer, this.#list];
    this.node.append(...parts.filter(Boolean));
    await this.#load();
  }

  #address(changes) {
    return link(currentAddress().parts, { ...this.#query, cursor: null, ...changes });
  }

  #filters(kinds, admissions) {
    const control = (label, key, node) => {
      node.value = this.#query[key] ?? "";
      node.addEventListener("change", () => (location.hash = this.#address({ [key]: node.value })));
      return field(label, node);
    };
    const types = [
      ["", "Any"],
      ...Object.entries(GROUPS).map(([key, [label]]) => [key, label]),
      ...OTHER_KINDS,
      ...Object.entries(kinds).map(([kind, { title }]) => [kind, title]),
    ];
    const ids = [...new Set(admissions?.map(({ patient }) => patient))].map((id) => [id, id]);
    const since = this.#query.since ?? visit.seen;
    return element(
      "div.filters",
      control(
        "Show",
        "since",
        select([
          ["", "Everything"],
          [since, "Since I last looked"],
        ]),
      ),
      admissions && control("Patient", "patient", select([["", "Anyone"], ...ids])),
      control("Type", "type", select(types)),
      control("Priority", "priority", select(PRIORITIES)),
      control("Review", "verdict", select(VERDICTS)),
      control("Day", "day", input({ type: "date", min: "2000-01-01" })),
    );
  }

  get #filter() {
    const { patient, type, priority, verdict, day, since } = this.#query;
    const [from, to] = /^2\d{3}-\d\d-\d\d$/.test(day) ? daySpan(day) : [];
    const kinds = Object.hasOwn(GROUPS, type) ? { category: GROUPS[type][1] } : { kind: type };
    const whose = this.#stay ? { admission: this.#stay.number } : { patient };
    return { ...whose, ...kinds, priority, verdict, from, to, after_number: since };
  }

  async #load() {
    const { cursor, admission, since, ...filters } = this.#query;
    this.#newer.hidden = true;
    try {
      const path = v1Path(["events"], { ...this.#filter, cursor, limit: PAGE_SIZE });
      const { events, next_cursor, last_number } = await read(path);
      [this.#lastNumber, this.#dueMs] = [last_number, performance.now() + CHECK_EVERY_MS];
      // A filtered list leaves events out, so they have not been looked at.
      if (!cursor && !Object.keys(filters).length) noteSeen(last_number, this.#stay?.number);
      const pages = [
        cursor && element("a.button", { href: this.#address({}) }, "Newest"),
        next_cursor &&
          element("a.button", { href: this.#address({ cursor: next_cursor }) }, "Older"),
      ];
      const end = !next_cursor && element("p.note", events.length ? "That is all." : "No events.");
      this.#list.replaceChildren(...this.#days(events), element("div.actions.paging", pages, end));
    } catch (error) {
      this.#list.replaceChildren(element("p.problem", problemText(error)));
    }
  }

  #days(events) {
    const days = [...new Set(events.map(({ began_at }) => localDay(began_at)))];
    return days.flatMap((day) => {
      const own = events.filter(({ began_at }) => localDay(began_at) === day);
      const rows = own.map((event) => element("li", this.#row(event)));
      return [element("h2", timeText(own[0].began_at, "date")), element("ol", rows)];
    });
  }

  #row(event) {
    const { patient, message, review_note } = event;
    const [name, thumbnail] = [event.name ?? patient, element("canvas", { "aria-hidden": true })];
    this.#events.set(thumbnail, event);
    this.#thumbnails.observe(thumbnail);
    const isNew = visit?.seen > 0 && event.number > visit.seen;
    return element(
      event.verdict === "artefact" ? "a.row.dismissed" : "a.row",
      { href: eventLink(event) },
      eventMark(event),
      element("time", timeText(event.began_at, "seconds")),
      element(
        "div.description",
        element(
          "h3",
          eventTitle(event),
          isNew && element("span.badge", "New"),
          verdictBadge(event),
        ),
        !this.#stay && element("p.whose", idBadge(patient, name), name),
        element("p", message),
        element("p.note", [eventCourse(event), review_note].filter(Boolean).join(" · ")),
      ),
      thumbnail,
    );
  }

  #drawThumbnails(entries) {
    for (const { target, isIntersecting } of entries) {
      if (!isIntersecting) continue;
      this.#thumbnails.unobserve(target);
      // The row is whole without its picture, and the viewer says what is wrong.
      drawThumbnail(target, this.#events.get(target)).catch(() => {});
    }
  }
}

async function drawThumbnail(canvas, event) {
  const start = eventFocus(event, THUMBNAIL_S) - THUMBNAIL_S / 2;
  const end = start + THUMBNAIL_S;
  const query = { admission: event.admission, from: start, to: end, filtered: true };
  const pieces = [await readPiece(v1Path(["patients", event.patient, "signals"], query))];
  const range = rangeOf(pieces, "ecg", start, end);
  if (!range && !pieces[0].beats.length) return;
  const [width, height] = THUMBNAIL_MM;
  const context = paperContext(canvas, width, height, 4 * devicePixelRatio);
  paintOutline(context, pieces, { start, end, width, height, range });
}
