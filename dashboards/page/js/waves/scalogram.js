// The scalogram: a picture of how strong each frequency is over time, from a wavelet transform.

import { bytes } from "./signals.js";

const KEPT_S = 15;
// The colours get steadily lighter, so the picture can be read without colour vision.
const STOPS = [
  [13, 17, 23],
  [38, 36, 104],
  [140, 48, 128],
  [236, 108, 74],
  [253, 236, 170],
];
const PALETTE = Array.from({ length: 256 }, (_, shade) => {
  const position = (shade / 256) * (STOPS.length - 1);
  const [from, to] = STOPS.slice(Math.floor(position));
  return [...from.map((value, part) => value + (position % 1) * (to[part] - value)), 255];
});

export class Scalogram {
  #columns = new Map();
  #rateHz = 1;
  #rows = 1;

  write({ first, rate_hz, frequencies_hz, data }) {
    const shades = bytes(data);
    const rows = (this.#rows = frequencies_hz.length);
    const count = shades.length / rows;
    this.#rateHz = rate_hz;
    for (let n = 0; n < count; n++) {
      this.#columns.set(first + n, shades.subarray(n * rows, (n + 1) * rows));
    }
    for (const n of this.#columns.keys()) {
      if (n < first + count - KEPT_S * rate_hz) this.#columns.delete(n);
    }
  }

  paint(context, view) {
    const first = Math.floor(view.startS * this.#rateHz);
    const count = Math.ceil(view.endS * this.#rateHz) - first;
    const image = new ImageData(count, this.#rows);
    for (let n = 0; n < count; n++) {
      const column = this.#columns.get(first + n);
      column?.forEach((shade, row) => image.data.set(PALETTE[shade], 4 * (row * count + n)));
    }
    const picture = new OffscreenCanvas(count, this.#rows);
    picture.getContext("2d").putImageData(image, 0, 0);
    const [left, right] = [first, first + count].map((n) => view.x((n - 0.5) / this.#rateHz));
    context.drawImage(picture, left, 0, right - left, view.height);
  }
}
