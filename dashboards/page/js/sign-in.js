// The form that the monitor serves in place of the page to someone who is not signed in.

import { problemText, request } from "./api.js";

const form = document.querySelector("form");

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const problem = form.querySelector(".problem");
  problem.textContent = "";
  try {
    await request("session", "POST", Object.fromEntries(new FormData(form)));
    location.reload(); // The address stays, so a link to a patient still leads there.
  } catch (error) {
    problem.textContent = problemText(error);
    form.elements.password.select();
  }
});
