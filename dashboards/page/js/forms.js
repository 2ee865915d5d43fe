// Forms and dialogs. A refusal is shown in the monitor's own words.

import { problemText } from "./api.js";
import { button, element } from "./dom.js";

export const field = (label, control, hint) =>
  element("label.field", element("span", label), control, hint && element("small", hint));

export const checkbox = (label, input) => element("label.checkbox", input, label);

export function input(attributes, value = "") {
  return Object.assign(element("input", attributes), { value });
}

/** `options` is a list of each value and its label. */
export function select(options, value = "", attributes = {}) {
  const items = options.map(([key, label]) => element("option", { value: key }, label));
  return Object.assign(element("select", attributes, items), { value });
}

/** A form that awaits `submit`, and shows the text that it returns or the error that it throws. */
export function form(content, buttons, submit) {
  const outcome = element("p", { role: "status" });
  const node = element("form", content, outcome, element("div.actions", buttons));
  node.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (node.ariaBusy) return;
    node.ariaBusy = true;
    outcome.textContent = "";
    try {
      [outcome.className, outcome.textContent] = ["note", (await submit(event.submitter)) ?? ""];
    } catch (error) {
      [outcome.className, outcome.textContent] = ["problem", problemText(error)];
    }
    node.ariaBusy = null;
  });
  return node;
}

/**
 * Shows a dialog, and resolves to whether it was carried out. It stays open if `submit` throws.
 * It is not modal, so that alerts can still be seen and acknowledged.
 */
export function ask({ title, content, action, danger = false, submit = () => {} }) {
  document.querySelector("dialog")?.close();
  const dialog = element("dialog", { "aria-label": title }, element("h2", title));
  const close = () => dialog.close();
  const buttons = [
    element(danger ? "button.danger" : "button.primary", action),
    button("Cancel", close),
  ];
  dialog.append(
    form(content, buttons, async () => {
      await submit();
      dialog.close("done");
    }),
  );
  dialog.addEventListener("keydown", (event) => event.key === "Escape" && close());
  addEventListener("hashchange", close);
  document.getElementById("view").append(dialog);
  dialog.show();
  if (danger) buttons[1].focus();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      removeEventListener("hashchange", close);
      dialog.remove();
      resolve(dialog.returnValue === "done");
    });
  });
}
