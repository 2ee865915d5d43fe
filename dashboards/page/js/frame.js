// What surrounds every view: the bar, the sound, and the notice that the numbers are not live.

import { isUnseen, worstFirst } from "./alerts.js";
import { setText } from "./dom.js";
import { clock } from "./format.js";
import { Sound } from "./sound.js";

const LOST_AFTER_MS = 2300;
const CHECK_EVERY_MS = 200;

const part = (id) => document.getElementById(id);

export class Frame {
  #sound = new Sound(part("sound"));
  #heard = Date.now();
  #announced = new Set();

  constructor() {
    setInterval(() => {
      setText(part("clock"), clock(Date.now()));
      if (Math.abs(Date.now() - this.#heard) > LOST_AFTER_MS) this.lose();
    }, CHECK_EVERY_MS);
  }

  update(state, title, late) {
    if (late) return;
    this.#heard = Date.now();
    if (state.stuck) return this.#grey("The analysis has stopped. Nobody is being monitored.");
    document.body.classList.remove("lost");
    setText(part("monitor"), state.monitor);
    const noBroker = "No MQTT broker: alerts show here, and reach subscribers once it is back.";
    this.#notify(state.broker_connected ? "" : noBroker);

    const alerts = worstFirst(
      state.patients.flatMap(({ name, alerts }) => alerts.map((alert) => ({ ...alert, name }))),
    );
    const unseen = alerts.filter(isUnseen);
    this.#tally(alerts, unseen);
    this.#announce(unseen);
    this.#sound.play(unseen[0]?.priority);
    document.title = `${unseen.length ? `(${unseen.length}) ` : ""}${title} · Precordia`;
  }

  lose(error) {
    const cause = error?.status === 401 ? "The login was refused." : "Connection lost.";
    this.#grey(`${cause} Nothing here is live: the last update was at ${clock(this.#heard)}.`);
  }

  #grey(reason) {
    document.body.classList.add("lost");
    document.title = "Not live · Precordia";
    this.#notify(reason);
    this.#sound.play("medium");
  }

  #notify(text) {
    setText(part("notice"), text);
    part("notice").hidden = !text;
  }

  #tally(alerts, unseen) {
    const count = alerts.length;
    setText(part("tally"), `${count || "No"} ${count === 1 ? "alert" : "alerts"}`);
    part("tally").dataset.priority = (unseen[0] ?? alerts[0])?.priority ?? "";
    part("tally").classList.toggle("unseen-alert", unseen.length > 0);
  }

  /** For screen readers. */
  #announce(unseen) {
    const fresh = unseen.filter(({ id }) => !this.#announced.has(id));
    this.#announced = new Set(unseen.map(({ id }) => id));
    const words = fresh.map(({ name, title, priority }) => `${name}: ${title}, ${priority}.`);
    if (words.length) setText(part("announcer"), words.join(" "));
  }
}
