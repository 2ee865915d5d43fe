// Requests to the monitor.

const GIVE_UP_MS = 8000;
const RETRY_MS = 700;
const LATE_MS = 2200;

export const patientPath = (id) => `patients/${encodeURIComponent(id)}`;

async function request(path, method = "GET") {
  // Without a login that the page's own address may hold, which `fetch` would refuse.
  const url = new URL(`api/${path}`, location.origin + location.pathname);
  const response = await fetch(url, { method, signal: AbortSignal.timeout(GIVE_UP_MS) });
  if (response.ok) return response;
  throw Object.assign(new Error(response.statusText), { status: response.status });
}

export async function read(path) {
  return (await request(path)).json();
}

export function acknowledge(alert) {
  const path = `${patientPath(alert.patient)}/alerts/${encodeURIComponent(alert.id)}/acknowledge`;
  return request(path, "POST");
}

/**
 * Calls `onUpdate` with each update of a view until `signal` aborts, and tries again for ever.
 * An update that was long on its way is `late`: its numbers must not pass as live.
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
