// Each screening model's score, always with a statement of how well the model has been tested.

import { card, element } from "../dom.js";
import { fixed, percent } from "../format.js";
import { age } from "./numbers.js";

export function screeningCard({ screening, now_s }) {
  if (!screening.length) {
    return card("Screening", element("p.empty", "No model applies to this patient's sensors"));
  }
  const tested = screening.filter((model) => !model.research);
  const exploratory = screening.filter((model) => model.research);
  const scores = (models) => element("ul.scores", models.map((model) => score(model, now_s)));
  const caution = element("p.note", "A score may suggest an examination. It is not a diagnosis.");
  const [heading, reason] = exploratory[0]?.research ?? [];
  const note = element("p.note", reason);
  return card(
    "Screening",
    tested.length && [scores(tested), caution],
    exploratory.length &&
      element("section.research", element("h2", heading), note, scores(exploratory)),
  );
}

function score({ title, threshold, evidence, meaning, research, result }, nowS) {
  const isWarning = result?.positive && result.evidence === "cross_site";
  const [fill, limit] = [element(isWarning ? "span.warning" : "span"), element("i")];
  fill.style.width = percent(result?.score ?? 0);
  limit.style.left = percent(threshold);
  const verdict = result && [
    `${result.positive ? "Above" : "Below"} the threshold of ${fixed(threshold, 2)}`,
    `on ${fixed(result.signal_s)} s of signal`,
    result.likeliest_class && `most like ${result.likeliest_class}`,
    age(result, nowS),
  ];
  return element(
    "li",
    element("h3", title, element(result ? "span" : "span.unknown", fixed(result?.score, 2))),
    result?.finding && element("p", element("strong", `${result.finding}.`)),
    element("span.meter", fill, limit),
    element("p", verdict?.filter(Boolean).join(", ") ?? "Waiting for enough clean signal"),
    !research && element("p.note", element("strong", `${evidence}. `), meaning),
  );
}
