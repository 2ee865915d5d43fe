// The addresses of views. They follow the "#", so the page also works under a proxy's path.

/** `link(["patients", id, "ecg"], {at: 12})`. A query value that is empty is left out. */
export function link(parts, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const search = given.length ? `?${new URLSearchParams(given)}` : "";
  return `#/${parts.map(encodeURIComponent).join("/")}${search}`;
}

export const patientLink = (id, tab, query) => link(["patients", id, tab].filter(Boolean), query);

/** The present address as the arguments of `link`. A malformed one reads as the ward's. */
export function currentAddress() {
  const [, path, search] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  try {
    const parts = path.split("/").filter(Boolean).map(decodeURIComponent);
    return { parts, query: Object.fromEntries(new URLSearchParams(search)) };
  } catch {
    return { parts: [], query: {} };
  }
}

/** Notes a view's state in the address, without opening the view anew. */
export function rememberQuery(query) {
  history.replaceState(null, "", link(currentAddress().parts, query));
}
