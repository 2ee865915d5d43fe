// Standby, and the alerts that are turned off: every reason why a patient may raise no alert.

import { problemText, request, v1Path } from "./api.js";
import { button, element, render, setText } from "./dom.js";
import { patientLabel, words } from "./format.js";
import { ask, field, input } from "./forms.js";
import { wardNow } from "./time.js";

const USUAL_MINUTES = [5, 10, 20, 30, 60];

const standbyPath = ({ id, admission }) => v1Path(["patients", id, "standby"], { admission });

export function askForStandby(patient) {
  const minutes = input({ type: "number", min: 1, max: 1440, required: "" }, 10);
  const choices = USUAL_MINUTES.map((n) => button(`${n} min`, () => (minutes.value = n)));
  ask({
    title: `Standby for ${patientLabel(patient.id, patient.name)}`,
    content: [
      element("p", "No alert is raised in standby, not even asystole. Monitoring then resumes."),
      element("div.actions", choices),
      field("Minutes", minutes),
    ],
    action: "Start standby",
    submit: () => request(standbyPath(patient), "PUT", { minutes: minutes.valueAsNumber }),
  });
}

export class SilenceNotes {
  node = element("div.silences");
  #left = element("span.countdown");

  update(patient) {
    const { standby_until, alerts_off = [], admission } = patient;
    if (standby_until) setText(this.#left, countdown(standby_until - wardNow()));
    render(this.node, [Boolean(standby_until), alerts_off, admission], () => [
      standby_until && this.#standby(patient),
      alerts_off.length && element("p.alerts-off", `Off: ${alerts_off.map(words).join(", ")}`),
    ]);
  }

  #standby(patient) {
    const resume = button("Resume", () =>
      request(standbyPath(patient), "DELETE").catch((error) => {
        Object.assign(resume, { textContent: "Try again", title: problemText(error) });
      }),
    );
    resume.classList.add("needs-nurse");
    const text = element("span.description", element("strong", "Standby"), " ", this.#left);
    return element("div.standby", text, resume);
  }
}

function countdown(leftS) {
  const seconds = Math.max(0, Math.ceil(leftS));
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  const twoDigits = (n) => String(n).padStart(2, "0");
  return `${hours ? `${hours}:${twoDigits(minutes)}` : minutes}:${twoDigits(seconds % 60)} left`;
}
