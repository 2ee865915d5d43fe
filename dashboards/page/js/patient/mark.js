// The big button with which a patient or a carer says "now", and the one that adds a note.

import { problemText, request, v1Path } from "../api.js";
import { button, element } from "../dom.js";
import { patientLabel } from "../format.js";
import { ask, field, input } from "../forms.js";
import { clock } from "../time.js";

const SHOWN_MS = 15_000;

export function markButtons({ id, name, admission }) {
  const outcome = element("span.note", { role: "status" });
  let timer;
  const say = (text) => {
    outcome.textContent = text;
    clearTimeout(timer);
    timer = setTimeout(() => (outcome.textContent = ""), SHOWN_MS);
  };
  const mark = async (note) => {
    const path = v1Path(["patients", id, "marks"], { admission });
    const { began_at } = await (await request(path, "POST", { note })).json();
    say(`Marked at ${clock(1000 * began_at)}`);
  };
  const now = button("Palpitations now", () =>
    mark("Palpitations").catch((error) => say(`Not marked. ${problemText(error)}`)),
  );
  now.classList.add("primary", "big");
  const withNote = button("Note", () => {
    const note = input({ maxlength: 500, required: "" });
    ask({
      title: `A note for ${patientLabel(id, name)}`,
      content: field("What is happening?", note, "The ECG around this moment is kept with it."),
      action: "Mark",
      submit: () => mark(note.value),
    });
  });
  return [outcome, now, withNote];
}
