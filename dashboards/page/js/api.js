// Requests to the monitor.

import { link } from "./address.js";

const TIMEOUT_MS = 8000;
const RETRY_MS = 700;
const LATE_MS = 2200;

export const patientPath = (id) => `patients/${encodeURIComponent(id)}`;

/** The path of a route of the versioned API. The arguments are those of `link`. */
export const v1Path = (parts, query) => link(parts, query).replace("#", "v1");

// The page's own address may contain a user name and password, which `fetch` would refuse.
export const apiUrl = (path) => new URL(`api/${path}`, location.origin + location.pathname);

/** Sends `body` as JSON. A refusal throws an error with its `status` and the monitor's words. */
export async function request(path, method = "GET", body = undefined, timeoutMs = TIMEOUT_MS) {
  const response = await fetch(apiUrl(path), {
    method,
    signal: AbortSignal.timeout(timeoutMs),
    ...(body && { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } }),
  });
  if (response.ok) return response;
  throw Object.assign(new Error((await response.text()).trim()), { status: response.status });
}

/** What to tell the user of a failed request. A `RangeError` is the page's own refusal. */
export const problemText = (error) =>
  error.status || error instanceof RangeError ? error.message : "The monitor does not answer.";

export async function read(path) {
  return (await request(path)).json();
}

export function acknowledge(alert) {
  const path = `${patientPath(alert.patient)}/alerts/${encodeURIComponent(alert.id)}/acknowledge`;
  return request(path, "POST");
}

/**
 * Calls `onUpdate` with each update of a view until `signal` aborts, and retries after any failure.
 * An update that took long to arrive is marked `late`, because its numbers are no longer live.
 */
export async function follow(path, signal, { onUpdate, onFailure }) {
  let seen = 0;
  while (!signal.aborted) {
    const asked = performance.now();
    try {
      const { update, state, news } = await read(`${path}?after=${seen}`);
      seen = update;
      if (!signal.aborted) onUpdate({ state, news, late: performance.now() - asked > LATE_MS });
    } catch (error) {
      if (!signal.aborted) onFailure(error);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}
