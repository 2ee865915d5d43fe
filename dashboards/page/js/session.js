// Who is signed in. Style sheets hide what their role may not do.

import { read, request } from "./api.js";
import { button, element } from "./dom.js";

const RETRY_MS = 2000;

export async function showSession() {
  const session = await read("session").catch(() => null);
  if (!session) return setTimeout(showSession, RETRY_MS);
  document.body.dataset.role = session.role;
  document.body.classList.toggle("limited", Boolean(session.patients));
  if (!session.can_sign_out) return;
  const signOut = () => request("session", "DELETE").finally(() => location.reload());
  const name = element("span", { title: session.role }, session.name);
  document.getElementById("user").replaceChildren(name, button("Sign out", signOut));
}
