// The event that the ECG viewer shows, and its review.

import { request } from "../api.js";
import { element } from "../dom.js";
import { byUser } from "../format.js";
import { form, input } from "../forms.js";
import { clock, fullTime } from "../time.js";
import { eventCourse, eventMark, eventTitle, verdictBadge } from "./event-text.js";

export function eventPanel(stay, event, onReviewed) {
  const node = element("section.card.event");
  const show = (shown) => node.replaceChildren(description(shown), review(shown));

  function review({ id, verdict, review_note }) {
    const attributes = { maxlength: 500, placeholder: "Note", "aria-label": "Note on this event" };
    const note = input(attributes, review_note ?? "");
    const choice = (value, label) =>
      element("button", { value, "aria-pressed": value === verdict }, label);
    // Enter in the note presses the first button, which must not give a verdict.
    const buttons = [
      element("button", { value: "" }, "Save note"),
      choice("confirmed", "Confirm"),
      choice("artefact", "Artefact"),
    ];
    const result = form(note, buttons, async ({ value }) => {
      const chosen = value ? (value === verdict ? null : value) : verdict;
      const path = stay.path(["events", id, "review"]);
      show(await (await request(path, "PUT", { verdict: chosen, note: note.value })).json());
      node.querySelector(`button[value="${value}"]`).focus({ preventScroll: true });
      onReviewed();
    });
    result.classList.add("needs-nurse");
    return result;
  }

  show(event);
  return node;
}

function description(event) {
  const { message, began_at, review_note, reviewed_by, reviewed_at } = event;
  const reviewed = reviewed_at && `Reviewed${byUser(reviewed_by)} at ${clock(1000 * reviewed_at)}`;
  return element(
    "div.description",
    element("h2", eventMark(event), eventTitle(event), verdictBadge(event)),
    element("p", message),
    element("p.note", [fullTime(began_at), eventCourse(event)].filter(Boolean).join(" · ")),
    reviewed && element("p.note", reviewed, review_note && `: ${review_note}`),
  );
}
