// One admission of a patient: whose history a view shows.

import { patientLink } from "../address.js";
import { read, v1Path } from "../api.js";
import { setWardClock } from "../time.js";

/** The stored admissions, of one patient id or of all. */
export async function readAdmissions(patient) {
  const answer = await read(v1Path(["admissions"], { patient }));
  setWardClock(answer);
  return answer;
}

/** The admission that an address names, or else the patient's latest. */
export async function readStay(patient, { admission }) {
  const { admissions, keep_ecg_hours } = await readAdmissions(patient);
  const stay = admissions.findLast(({ number }) => !admission || `${number}` === admission);
  if (!stay) throw new RangeError(`No history of ${patient} is stored.`);
  return {
    ...stay,
    keep_ecg_hours,
    /** A route under this admission. */
    path: (parts, query) =>
      v1Path(["patients", patient, ...parts], { admission: stay.number, ...query }),
    /** One of its views. */
    link: (tab, query) => patientLink(patient, tab, { admission: stay.number, ...query }),
  };
}
