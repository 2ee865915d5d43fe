// Numbers and names as text.

export const UNKNOWN = "–";

export const fixed = (value, decimals = 0) => value?.toFixed(decimals) ?? UNKNOWN;
export const percent = (ratio) => (ratio == null ? UNKNOWN : `${fixed(100 * ratio)}%`);
export const patientLabel = (id, name) => (id === name ? name : `${name} (${id})`);

/** Such as " by anna". Without named users, nobody is known. */
export const byUser = (user) => (user && user !== "page" ? ` by ${user}` : "");

export function duration(lengthS) {
  const seconds = Math.round(lengthS);
  const minutes = Math.floor(seconds / 60);
  if (minutes >= 48 * 60)
    return `${Math.floor(minutes / 1440)} d ${Math.floor(minutes / 60) % 24} h`;
  if (minutes >= 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return minutes ? `${minutes} min ${seconds % 60} s` : `${seconds} s`;
}

/** A kind of event or a rhythm, such as "atrial fibrillation", or "" if there is none. */
export const words = (name) => (name ?? "").replaceAll("_", " ");
