// Who acknowledged or changed what.

import { problemText, read, v1Path } from "../api.js";
import { button, card, element } from "../dom.js";
import { patientLabel, words } from "../format.js";
import { clock } from "../time.js";

const PAGE_SIZE = 20;
const USERS = { page: "Someone at the page", "config.toml": "An edit of config.toml" };
const SENTENCES = {
  acknowledge: ({ event_kind }) => `acknowledged ${words(event_kind) || "an alert"}`,
  review: ({ event_kind, detail }) => `set ${words(event_kind)} to ${detail.split(": ").at(-1)}`,
  mark: () => "made a mark",
  standby: ({ detail }) => `started a standby of ${detail}`,
  resume: () => "ended the standby",
  admit: () => "admitted the patient",
  discharge: () => "discharged the patient",
  change: ({ detail }) => `changed ${words(detail)}`,
  erase: ({ detail }) => `erased ${detail}`,
  sign_in: ({ detail }) => `signed in ${detail}`,
  sign_out: () => "signed out",
};

export class Activity {
  #list = element("ol.activity");
  #more = button("Show earlier", () => this.#load(this.#cursor));
  #admission;
  #cursor;
  node = card("Who did what", this.#list, element("div.actions", this.#more));

  /** Without an admission, it covers the whole ward. */
  constructor(admission) {
    this.#admission = admission;
    this.#more.hidden = true;
    this.reload();
  }

  reload() {
    return this.#load();
  }

  async #load(cursor) {
    try {
      const query = { admission: this.#admission, cursor, limit: PAGE_SIZE };
      const { actions, next_cursor } = await read(v1Path(["actions"], query));
      if (!cursor) this.#list.replaceChildren();
      this.#list.append(...actions.map((action) => this.#row(action)));
      [this.#cursor, this.#more.hidden] = [next_cursor, !next_cursor];
    } catch (error) {
      this.#list.replaceChildren(element("li.problem", problemText(error)));
    }
  }

  #row(action) {
    const { at, user, patient, name } = action;
    const done = SENTENCES[action.action]?.(action) ?? `${words(action.action)} ${action.detail}`;
    const whose = patient ? patientLabel(patient, name ?? patient) : "Ward";
    return element(
      "li",
      element("time.note", clock(1000 * at), !this.#admission && ` · ${whose}`),
      element("p", element("strong", Object.hasOwn(USERS, user) ? USERS[user] : user), ` ${done}`),
    );
  }
}
