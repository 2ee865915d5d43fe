// The forms for alarm limits and alarm policy, of one patient or of the whole ward.

import { request } from "../api.js";
import { card, element } from "../dom.js";
import { words } from "../format.js";
import { ask, checkbox, field, form, input, select } from "../forms.js";

const LIMITS = {
  bradycardia_bpm: "Bradycardia below (bpm)",
  tachycardia_bpm: "Tachycardia above (bpm)",
  asystole_s: "Asystole after (s)",
  pause_s: "Pause from (s)",
  ventricular_beats_per_min: "Ventricular beats a minute",
};
const PRIORITIES = ["high", "medium", "low"].map((priority) => [priority, priority]);
const LONGEST_HIGH_DELAY_S = 10;

export const readOnlyNote = (cause) =>
  cause && element("p.caution", `Settings cannot be changed from this page, because ${cause}.`);

/** A form that only some role may change. To anyone else it just shows the settings. */
function guarded(role, settings, content, label, submit) {
  const roles = { nurse: ["nurse", "admin"], admin: ["admin"] }[role];
  const fields = element("fieldset.plain", content);
  fields.disabled = Boolean(settings.read_only) || !roles.includes(settings.role);
  return form(fields, !fields.disabled && element("button.primary", label), submit);
}

/**
 * The two cards for some `alarms`, which a PATCH of `path` changes. `settings` are the ward's, with
 * the user's `role`. `whose` names the patient; without it the alarms are the ward's own.
 */
export function alarmCards({ settings, alarms, path, whose, onSaved }) {
  const save = async (changes) => {
    await request(path, "PATCH", changes);
    onSaved();
    return "Saved.";
  };
  return [limitsCard(settings, alarms, whose, save), policyCard(settings, alarms, whose, save)];
}

function limitsCard(settings, alarms, whose, save) {
  const rows = Object.entries(settings.limits).map(([key, limit]) => {
    const { minimum: min, maximum: max } = limit;
    const step = limit.type === "integer" ? 1 : "any";
    const control = input({ type: "number", min, max, step, required: "" }, alarms[key]);
    const usual = whose ? settings.alarms[key] : limit.default;
    const hint = `${whose ? "The ward's" : "The default"} is ${usual}`;
    return {
      key,
      control,
      usual,
      saved: alarms[key],
      node: field(LIMITS[key] ?? key, control, hint),
    };
  });
  const submit = async () => {
    const changed = rows.filter(({ control, saved }) => control.valueAsNumber !== saved);
    if (!changed.length) return "Nothing has changed.";
    const values = changed.map(({ key, control: { valueAsNumber }, usual }) => [
      key,
      valueAsNumber === usual ? null : valueAsNumber,
    ]);
    const outcome = await save(Object.fromEntries(values));
    for (const row of changed) row.saved = row.control.valueAsNumber;
    return outcome;
  };
  const fields = element("div.fields", ...rows.map(({ node }) => node));
  return card(
    "Limits",
    guarded(whose ? "nurse" : "admin", settings, fields, "Save limits", submit),
  );
}

class PolicyRow {
  /** `policy` is in force, and `inherited` applies where the row states nothing of its own. */
  constructor(kind, rule, policy, inherited) {
    const whole = (given) => ({
      off: given?.off ?? false,
      priority: given?.priority ?? rule.priority,
      delay_s: given?.delay_s ?? rule.delay_s,
    });
    Object.assign(this, { kind, rule, saved: whole(policy), inherited: whole(inherited) });
    const { off, priority, delay_s } = this.saved;
    const label = (what) => ({ "aria-label": `${rule.title}: ${what}` });
    this.on = Object.assign(input({ type: "checkbox" }), { checked: !off });
    this.priority = select(PRIORITIES, priority, label("priority"));
    const range = { type: "number", min: 0, max: 3600, step: "any", required: "" };
    this.delay = input({ ...range, ...label("delay") }, delay_s);
    const cells = [checkbox(rule.title, this.on), this.priority, this.delay];
    this.node = element("tr", ...cells.map((cell) => element("td", cell)));
  }

  get value() {
    const [off, priority] = [!this.on.checked, this.priority.value];
    return { off, priority, delay_s: this.delay.valueAsNumber };
  }

  #differences(from) {
    return Object.entries(this.value).filter(([key, value]) => value !== from[key]);
  }

  get hasChanged() {
    return this.#differences(this.saved).length > 0;
  }

  /** What would become of an alert of high priority, or "" if it is as strong as before. */
  get weakening() {
    const { off, priority, delay_s } = this.value;
    if (this.rule.priority !== "high") return "";
    if (off) return "will raise no alert at all";
    if (priority !== "high") return `will have only ${priority} priority`;
    return delay_s > LONGEST_HIGH_DELAY_S ? `will be announced ${delay_s} s late` : "";
  }

  /** What the config must say: only what differs from the inherited policy. */
  get entry() {
    const own = this.#differences(this.inherited);
    if (!own.length) return null;
    return { ...Object.fromEntries(own), ...(this.weakening && { confirmed: true }) };
  }
}

function policyCard(settings, alarms, whose, save) {
  const rows = Object.entries(settings.kinds).map(
    ([kind, rule]) =>
      new PolicyRow(kind, rule, alarms.policy[kind], whose && settings.alarms.policy[kind]),
  );
  const submit = async () => {
    const changed = rows.filter((row) => row.hasChanged);
    if (!changed.length) return "Nothing has changed.";
    const weakened = changed.filter((row) => row.weakening);
    if (weakened.length && !(await confirmWeakening(weakened, whose))) return "Nothing was saved.";
    const policy = Object.fromEntries(changed.map(({ kind, entry }) => [kind, entry]));
    const outcome = await save({ policy });
    for (const row of changed) row.saved = row.value;
    return outcome;
  };
  const headings = ["Alert is on", "Priority", "Delay (s)"].map((text) => element("th", text));
  const table = element(
    "table.policy",
    element("thead", element("tr", headings)),
    element("tbody", ...rows.map(({ node }) => node)),
  );
  return card("Alarm policy", guarded("admin", settings, table, "Save policy", submit));
}

function confirmWeakening(rows, whose = "every patient") {
  const understood = input({ type: "checkbox", required: "" });
  return ask({
    title: "Weaken an alert of high priority?",
    content: [
      ...rows.map(({ kind, weakening }) =>
        element("p", `For ${whose}, ${words(kind)} ${weakening}.`),
      ),
      checkbox("I understand that a life-threatening event may be missed.", understood),
      element("p.note", "This is logged, with your name."),
    ],
    action: "Confirm",
    danger: true,
  });
}
