// Choosing a sensor from a scan of those in reach.

import { problemText, request } from "../api.js";
import { button, element } from "../dom.js";
import { checkbox, field, input, select } from "../forms.js";

const SCAN_TIMEOUT_MS = 40_000;
const BLUETOOTH = [
  ["polar", "Polar H10"],
  ["movesense", "Movesense"],
  ["heart_rate", "Heart-rate strap"],
];
const ADVICE = "Put the sensor on, and disconnect it from any phone or watch.";

export class SensorPicker {
  #status = element("div.note", { role: "status" });
  #found = element("div.options");
  #again = button("Scan again", () => this.#scan());
  #optional = input({ type: "checkbox" });
  #devices = new WeakMap();

  constructor({ optional = false } = {}) {
    this.#optional.checked = optional;
    const [driver, name] = [select(BLUETOOTH, "polar"), input({ maxlength: 200 })];
    this.node = element(
      "fieldset",
      element("legend", "Sensor"),
      this.#found,
      element("div.toolbar", this.#status, this.#again),
      this.#option("A Bluetooth sensor that is not on yet", {
        fields: [field("Kind", driver), field("Its name", name, "Such as Polar H10 0A1B2C3D")],
        device() {
          if (!name.value.trim()) throw new RangeError("Give the sensor's name.");
          return { driver: driver.value, name: name.value };
        },
      }),
      this.#option("A sensor at a gateway", { device: () => ({ driver: "mqtt" }) }),
      this.#option("A simulated patient", { device: () => ({ driver: "simulator" }) }),
      checkbox("Used only now and then, so its absence is no alert", this.#optional),
    );
    this.#scan();
  }

  /** The chosen device's table for the config. */
  get device() {
    const chosen = this.#devices.get(this.node.querySelector("[type=radio]:checked"));
    return { ...chosen(), optional: this.#optional.checked };
  }

  #option(label, { device, fields = [], disabled = false }) {
    const radio = input({ type: "radio", name: "sensor", required: "" });
    radio.disabled = disabled;
    this.#devices.set(radio, device);
    const details = fields.length && element("div.fields", fields);
    return element("div.option", checkbox(label, radio), details);
  }

  #foundOption({ note, device, in_use }) {
    if (in_use) return this.#option(`${note} (in use)`, { disabled: true });
    if (!device.columns) return this.#option(note, { device: () => device });
    const columns = input({}, device.columns.join(", "));
    const rate = input({ type: "number", step: "any" }, device.rate);
    return this.#option(note, {
      fields: [field("Columns", columns), field("Samples a second", rate)],
      device: () => ({
        ...device,
        columns: columns.value.split(/[\s,;]+/).filter(Boolean),
        rate: rate.valueAsNumber,
      }),
    });
  }

  async #scan() {
    this.#again.disabled = true;
    this.#status.textContent = "Looking for sensors in reach…";
    try {
      const response = await request("v1/scan", "POST", undefined, SCAN_TIMEOUT_MS);
      const { found, problems } = await response.json();
      this.#found.replaceChildren(...found.map((each) => this.#foundOption(each)));
      const lines = [!found.length && `No sensor was found. ${ADVICE}`, ...problems];
      this.#status.replaceChildren(...lines.filter(Boolean).map((line) => element("p", line)));
    } catch (error) {
      this.#status.textContent = problemText(error);
    }
    this.#again.disabled = false;
  }
}
