// Acknowledge buttons, which must never take a press that was meant for another alert.
// The page rearranges itself as alerts come and go, so a button that has just appeared, moved or
// been given the keyboard focus ignores presses until the carer has had time to see it.

import { acknowledge } from "./api.js";
import { element } from "./dom.js";
import { patientLabel } from "./format.js";

const LOCKED_MS = 1000;

/** The buttons on the page, by alert id. A button is reused when its banner is rebuilt. */
const buttons = new Map();

class AcknowledgeButton {
  node = element("button.acknowledge.needs-nurse", { type: "button" }, "Acknowledge");
  #position;
  #unlockTimer;

  constructor(alert) {
    this.node.addEventListener("keydown", (event) => {
      if (event.repeat && event.key !== "Tab") event.preventDefault();
    });
    this.node.addEventListener("click", (event) => {
      this.lockIfMoved();
      const isSecondClick = event.detail > 1;
      if (isSecondClick || this.node.hasAttribute("aria-disabled")) return;
      acknowledge(alert).catch(() => (this.node.textContent = "Try again"));
    });
  }

  lock() {
    // The `disabled` attribute would take the keyboard focus away.
    this.node.setAttribute("aria-disabled", true);
    clearTimeout(this.#unlockTimer);
    this.#unlockTimer = setTimeout(() => this.node.removeAttribute("aria-disabled"), LOCKED_MS);
  }

  /** The position is taken in the document, so the carer's own scrolling is not a move. */
  lockIfMoved() {
    const { right, top } = this.node.getBoundingClientRect();
    const [x, y] = [right + scrollX, top + scrollY];
    if (!this.#position || Math.hypot(x - this.#position.x, y - this.#position.y) > 2) {
      this.#position = { x, y };
      this.lock();
    }
  }
}

export function acknowledgeButton(alert, title) {
  if (!buttons.has(alert.id)) buttons.set(alert.id, new AcknowledgeButton(alert));
  const { node } = buttons.get(alert.id);
  const patient = patientLabel(alert.patient, alert.name);
  node.setAttribute("aria-label", `Acknowledge ${title} for ${patient}`);
  return node;
}

/**
 * Runs `change`, which may rebuild or reorder the page, and then locks the buttons that moved.
 * The focus stays where it was. If a keyboard user's button is gone, it goes to the next one.
 */
export function changePage(change) {
  const focused = document.activeElement;
  const container = focused.closest("[tabindex]");
  const wasOnButton = focused.matches(".acknowledge:focus-visible");
  change();
  for (const [id, button] of buttons) {
    if (button.node.isConnected) button.lockIfMoved();
    else buttons.delete(id);
  }
  if (document.activeElement === focused) return;
  const nextNode = wasOnButton && !focused.isConnected && document.querySelector(".acknowledge");
  const next = [...buttons.values()].find(({ node }) => node === nextNode);
  next?.lock();
  (next?.node ?? (focused.isConnected ? focused : container))?.focus({ preventScroll: !next });
}
