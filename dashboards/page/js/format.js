// Numbers, times and addresses as text.

export const UNKNOWN = "–";

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

export const fixed = (value, decimals = 0) => value?.toFixed(decimals) ?? UNKNOWN;
export const percent = (ratio) => (ratio == null ? UNKNOWN : `${fixed(100 * ratio)}%`);
export const patientLink = (id) => `#/patients/${encodeURIComponent(id)}`;

/** The time of day, with the date unless it is today's. */
export function clock(moment) {
  const date = new Date(moment);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? CLOCK.format(date) : `${DAY.format(date)}, ${CLOCK.format(date)}`;
}

export function duration(seconds) {
  if (seconds < 90) return `${fixed(seconds)} s`;
  return seconds < 5400 ? `${fixed(seconds / 60)} min` : `${fixed(seconds / 3600, 1)} h`;
}
