// Alert tones: bursts of ten, three or two pulses by priority, as on bedside monitors.

import { setText } from "./dom.js";
import { readStored, writeStored } from "./storage.js";

const FIVE_PULSES_S = [0, 0.18, 0.36, 0.72, 0.9];
const BURSTS = {
  high: { startsS: [...FIVE_PULSES_S, ...FIVE_PULSES_S.map((s) => s + 1.5)], hz: 880, everyS: 6 },
  medium: { startsS: [0, 0.35, 0.7], hz: 660, everyS: 12 },
  low: { startsS: [0, 0.4], hz: 520, everyS: 30 },
};
const PULSE_S = 0.14;
const STORAGE_KEY = "precordia.sound";

export class AlarmSound {
  #button;
  #context;
  #wanted = readStored(STORAGE_KEY) === "on";
  #priority;
  #dueMs = 0;
  #pulses = [];

  constructor(button) {
    this.#button = button;
    button.addEventListener("click", () => this.#toggle());
    // A browser allows sound only after a click or a key press.
    for (const gesture of ["click", "keyup"]) addEventListener(gesture, () => this.#resume());
    this.#resume();
  }

  get #isOn() {
    return this.#wanted && this.#context?.state === "running";
  }

  /** Call this at each update with the highest unacknowledged priority, or undefined for silence. */
  play(priority) {
    if (priority !== this.#priority) this.#silence();
    this.#priority = priority;
    if (!priority || !this.#isOn || performance.now() < this.#dueMs) return;
    const { startsS, hz, everyS } = BURSTS[priority];
    this.#dueMs = performance.now() + 1000 * everyS;
    this.#pulses = startsS.map((startS) => this.#pulse(startS, hz));
  }

  #toggle() {
    this.#wanted = !this.#isOn;
    writeStored(STORAGE_KEY, this.#wanted ? "on" : "off");
    this.#silence();
    this.#resume();
    // One tone lets the carer check the volume.
    if (this.#wanted) this.#pulse(0, BURSTS.low.hz);
  }

  #resume() {
    if (this.#wanted) {
      this.#context ??= Object.assign(new AudioContext(), {
        onstatechange: () => this.#updateButton(),
      });
      this.#context.resume();
    }
    this.#updateButton();
  }

  #updateButton() {
    setText(this.#button, this.#isOn ? "Sound on" : "Sound off");
    this.#button.setAttribute("aria-pressed", this.#isOn);
  }

  #silence() {
    for (const pulse of this.#pulses.splice(0)) pulse.disconnect();
    this.#dueMs = 0;
  }

  #pulse(afterS, frequency) {
    const context = this.#context;
    const startS = context.currentTime + afterS;
    const tone = new OscillatorNode(context, { type: "triangle", frequency });
    const volume = new GainNode(context, { gain: 0 });
    volume.gain.setTargetAtTime(0.4, startS, 0.008);
    volume.gain.setTargetAtTime(0, startS + PULSE_S - 0.04, 0.008);
    tone.connect(volume).connect(context.destination);
    tone.start(startS);
    tone.stop(startS + PULSE_S);
    return volume;
  }
}
