// Every patient, worst first.

import { element } from "../dom.js";
import { Tile } from "./tile.js";

export class WardView {
  path = "ward";
  title = "Ward";
  #list = element("ul.tiles");
  #tiles = new Map();
  #signal;

  constructor(signal) {
    this.#signal = signal;
    this.node = element("div.ward", { tabindex: -1 }, element("h1.unseen", "Ward"), this.#list);
  }

  update({ patients }, news) {
    for (const patient of patients) {
      if (!this.#tiles.has(patient.id))
        this.#tiles.set(patient.id, new Tile(patient, this.#signal));
      const tile = this.#tiles.get(patient.id);
      const pieces = news.filter((piece) => piece.patient === patient.id);
      tile.update(patient);
      if (pieces.length) tile.add(pieces);
    }
    this.#list.classList.toggle("few", patients.length <= 6);
    this.#sort();
  }

  /** In the document itself, so that the keyboard meets the worst first too. */
  #sort() {
    const focused = document.activeElement;
    const tiles = [...this.#tiles.values()].sort((a, b) => b.severity - a.severity);
    tiles.forEach(({ node }, index) => {
      const inItsPlace = this.#list.children[index];
      if (inItsPlace !== node) this.#list.insertBefore(node, inItsPlace ?? null);
    });
    if (document.activeElement !== focused) focused.focus({ preventScroll: true });
  }
}
