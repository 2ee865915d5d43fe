// Numbers and times as text.

export const UNKNOWN = "–";

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

export const fixed = (value, decimals = 0) => value?.toFixed(decimals) ?? UNKNOWN;
export const percent = (ratio) => (ratio == null ? UNKNOWN : `${fixed(100 * ratio)}%`);
export const patientLabel = (id, name) => (id === name ? name : `${name} (${id})`);

/** The time of day, with the date unless it is today's. */
export function clock(moment) {
  const date = new Date(moment);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? CLOCK.format(date) : `${DAY.format(date)}, ${CLOCK.format(date)}`;
}

export function duration(lengthS) {
  const seconds = Math.round(lengthS);
  const minutes = Math.floor(seconds / 60);
  if (minutes >= 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return minutes ? `${minutes} min ${seconds % 60} s` : `${seconds} s`;
}

/** Such as "atrial fibrillation", or "" if the rhythm cannot be judged. */
export const rhythmName = (rhythm) => (rhythm ?? "").replaceAll("_", " ");
