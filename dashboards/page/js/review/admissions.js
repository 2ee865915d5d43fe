// Everyone who is or was monitored, so that a discharged patient's history can be opened.

import { patientLink } from "../address.js";
import { idBadge } from "../alerts.js";
import { problemText } from "../api.js";
import { card, element } from "../dom.js";
import { field, input } from "../forms.js";
import { timeText } from "../time.js";
import { admitLink } from "../ward.js";
import { readAdmissions } from "./stay.js";

export class AdmissionsView {
  title = "Patients";
  node = element(
    "div.stack.narrow",
    element("div.toolbar", element("h1", "Patients"), admitLink()),
  );

  constructor() {
    readAdmissions().then(
      ({ admissions }) => this.#show(admissions),
      (error) => this.node.append(element("p.problem", problemText(error))),
    );
  }

  #show(admissions) {
    const [search, lists] = [input({ type: "search" }), element("div.stack")];
    const fill = () => {
      const wanted = search.value.trim().toLowerCase();
      const found = admissions.filter((a) =>
        `${a.patient} ${a.name ?? ""}`.toLowerCase().includes(wanted),
      );
      const discharged = found.filter((each) => each.discharged_at);
      lists.replaceChildren(
        list(
          "Monitored",
          found.filter((each) => !each.discharged_at),
        ),
        list(
          "Discharged",
          discharged.sort((a, b) => b.discharged_at - a.discharged_at),
        ),
      );
    };
    search.addEventListener("input", fill);
    fill();
    this.node.append(field("Find by name or id", search), lists);
  }
}

function list(title, stays) {
  const rows = stays.map(({ number, patient, name, began_at, discharged_at }) => {
    const dates = [began_at, discharged_at].filter(Boolean).map((at) => timeText(at, "date"));
    const href = patientLink(patient, "trends", { admission: number });
    const who = element("span.whose", idBadge(patient, name ?? patient), name ?? patient);
    const when = element("span.note", discharged_at ? dates.join(" to ") : `Since ${dates[0]}`);
    return element("li", element("a.toolbar", { href }, who, when));
  });
  return card(title, rows.length ? element("ul.stays", rows) : element("p.note", "Nobody"));
}
