// The ward's clock. Times are shown in the ward's zone, wherever the browser is.

export const [MINUTE_S, HOUR_S, DAY_S] = [60, 3600, 86400];

const STYLES = {
  seconds: { timeStyle: "medium" },
  minutes: { timeStyle: "short" },
  day: { month: "short", day: "numeric" },
  date: { weekday: "short", year: "numeric", month: "short", day: "numeric" },
  month: { year: "numeric", month: "short" },
  zone: { timeZoneName: "short" },
};

let timeZone;
let aheadS = 0;
let formats = {};

/** Takes the ward's zone, and how far the monitor's clock is from the browser's. */
export function setWardClock({ time_zone, now }) {
  if (time_zone !== timeZone) [timeZone, formats] = [time_zone, {}];
  if (now) aheadS = now - Date.now() / 1000;
}

/** The monitor's time. Like every `at`, it is in seconds since 1970. */
export const wardNow = () => Date.now() / 1000 + aheadS;

function formatOf(style) {
  const options = { ...STYLES[style], timeZone, hourCycle: "h23" };
  return (formats[style] ??= new Intl.DateTimeFormat(undefined, options));
}

/** A time as text, in one of `STYLES`. */
export const timeText = (at, style) => formatOf(style).format(1000 * at);

/** The zone's name at a time, which tells apart the two hours that end daylight saving. */
export const zoneName = (at) =>
  formatOf("zone")
    .formatToParts(1000 * at)
    .find(({ type }) => type === "timeZoneName").value;

/** What the ward's clocks show, as "2026-03-01T10:00:00". */
export function localText(at) {
  formats.local ??= new Intl.DateTimeFormat("sv-SE", {
    timeZone,
    dateStyle: "short",
    timeStyle: "medium",
  });
  return formats.local.format(1000 * at).replace(" ", "T");
}

export const localDay = (at) => localText(at).slice(0, 10);

/** How far the ward's clocks are ahead of UTC. */
export const offsetS = (at) => Date.parse(`${localText(at)}Z`) / 1000 - Math.floor(at);

/** The first time at which the ward's clocks show `text`, or pass it. NaN if it is no time. */
export function fromLocalText(text) {
  const asUtc = Date.parse(text.includes("T") ? `${text}Z` : text) / 1000;
  if (Number.isNaN(asUtc)) return NaN;
  const candidates = [-DAY_S, DAY_S].map((awayS) => asUtc - offsetS(asUtc + awayS));
  return candidates.find((at) => at + offsetS(at) === asUtc) ?? candidates[0];
}

/** The start and the end of a day such as "2026-03-01", which need not be 24 hours apart. */
export function daySpan(day) {
  const start = fromLocalText(day);
  return [start, fromLocalText(localDay(start + 1.5 * DAY_S))];
}

/** The time of day of a date or of milliseconds since 1970, with the date unless it is today's. */
export function clock(moment) {
  const at = new Date(moment) / 1000;
  const time = timeText(at, "seconds");
  return localDay(at) === localDay(wardNow()) ? time : `${timeText(at, "day")}, ${time}`;
}

export const fullTime = (at) =>
  `${timeText(at, "date")}, ${timeText(at, "seconds")} ${zoneName(at)}`;
