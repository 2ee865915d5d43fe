// Numbers and names as text.

export const UNKNOWN = "–";

export const fixed = (value, decimals = 0) => value?.toFixed(decimals) ?? UNKNOWN;
export const percent = (ratio) => (ratio == null ? UNKNOWN : `${fixed(100 * ratio)}%`);
export const patientLabel = (id, name) => (id === name ? name : `${name} (${id})`);

/** Such as " by anna". Without named users, nobody is known. */
export const byUser = (user) => (user && user !== "page" ? ` by ${user}` : "");

/** A ratio in percent, as reports give it. A small one is never rounded to nothing. */
export function share(ratio) {
  if (ratio == null) return UNKNOWN;
  if (ratio > 0 && ratio < 0.001) return "<0.1%";
  const isNearAnEnd = (ratio > 0 && ratio < 0.1) || (ratio > 0.99 && ratio < 0.999);
  return `${fixed(100 * ratio, isNearAnEnd ? 1 : 0)}%`;
}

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
