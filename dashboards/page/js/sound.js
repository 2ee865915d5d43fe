// Alert tones: bursts of ten, three or two pulses by priority, as on bedside monitors.

import { setText } from "./dom.js";

const FIVE_PULSES_S = [0, 0.18, 0.36, 0.72, 0.9];
const BURSTS = {
  high: { startsS: [...FIVE_PULSES_S, ...FIVE_PULSES_S.map((s) => s + 1.5)], hz: 880, everyS: 6 },
  medium: { startsS: [0, 0.35, 0.7], hz: 660, everyS: 12 },
  low: { startsS: [0, 0.4], hz: 520, everyS: 30 },
};
const PULSE_S = 0.14;
const REMEMBERED = "precordia.sound";

export class AlarmSound {
  #button;
  #context;
  #wanted = localStorage.getItem(REMEMBERED) === "on";
  #priority;
  #dueMs = 0;
  #pulses = [];

  constructor(button) {
    this.#button = button;
    button.addEventListener("click", () => this.#toggle());
    // A browser allows sound only once the page has been touched.
    for (const gesture of ["click", "keyup"]) addEventListener(gesture, () => this.#wake());
    this.#wake();
  }

  get #isOn() {
    return this.#wanted && this.#context?.state === "running";
  }

  /** Call it often with the worst priority that nobody has seen, or with nothing. */
  play(priority) {
    if (priority !== this.#priority) this.#hush();
    this.#priority = priority;
    if (!priority || !this.#isOn || performance.now() < this.#dueMs) return;
    const { startsS, hz, everyS } = BURSTS[priority];
    this.#dueMs = performance.now() + 1000 * everyS;
    this.#pulses = startsS.map((startS) => this.#pulse(startS, hz));
  }

  #toggle() {
    this.#wanted = !this.#isOn;
    localStorage.setItem(REMEMBERED, this.#wanted ? "on" : "off");
    this.#hush();
    this.#wake();
    if (this.#wanted) this.#pulse(0, BURSTS.low.hz); // to set the volume by
  }

  #wake() {
    if (this.#wanted) {
      this.#context ??= Object.assign(new AudioContext(), { onstatechange: () => this.#label() });
      this.#context.resume();
    }
    this.#label();
  }

  #label() {
    setText(this.#button, this.#isOn ? "Sound on" : "Sound off");
    this.#button.setAttribute("aria-pressed", this.#isOn);
  }

  #hush() {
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
