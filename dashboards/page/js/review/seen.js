// Which events this browser has listed, for "since I last looked".

import { read, v1Path } from "../api.js";
import { readStored, writeStored } from "../storage.js";
import { DAY_S, wardNow } from "../time.js";

const STORAGE_KEY = "precordia.seen";
const REFRESH_MS = 5000;
const MOST_PAGES = 4;

/** The number of the last event seen of the whole `ward`, and of any admission seen since. */
function stored() {
  try {
    return { ward: 0, ...JSON.parse(readStored(STORAGE_KEY)) };
  } catch {
    return { ward: 0 };
  }
}

export function lastSeen(admission) {
  const seen = stored();
  return Math.max(seen.ward, seen[admission] ?? 0);
}

export function noteSeen(number, admission) {
  const seen = admission ? { ...stored(), [admission]: number } : { ward: number };
  writeStored(STORAGE_KEY, JSON.stringify(seen));
}

/** The events that came and went since this browser last listed them. */
export class Unseen {
  #byAdmission = new Map();
  #dueMs = 0;

  of(admission) {
    return this.#byAdmission.get(admission) ?? [];
  }

  /** Call this at each update. It asks the monitor only now and then. */
  async refresh() {
    if (performance.now() < this.#dueMs || document.hidden) return;
    this.#dueMs = Infinity;
    // The alerts themselves do not depend on this, so a failure only waits for the next try.
    await this.#read().catch(() => {});
    this.#dueMs = performance.now() + REFRESH_MS;
  }

  async #read() {
    const [seen, found] = [stored(), new Map()];
    const query = { after_number: seen.ward, from: seen.ward ? null : wardNow() - DAY_S };
    for (let page = 0; page < MOST_PAGES && query.cursor !== null; page++) {
      const answer = await read(v1Path(["events"], { ...query, limit: 500 }));
      // Numbers that have gone back are those of another storage folder.
      if (Math.max(...Object.values(seen)) > answer.last_number) return noteSeen(0);
      for (const event of answer.events) {
        if (event.ended_at === null || event.number <= (seen[event.admission] ?? 0)) continue;
        found.set(event.admission, [...(found.get(event.admission) ?? []), event]);
      }
      query.cursor = answer.next_cursor;
    }
    this.#byAdmission = found;
  }
}
