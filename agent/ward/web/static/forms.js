// Sending what a person does, and showing the bed's answer.
import { listen, onClick, part } from "./dom.js";
import { refresh } from "./pages.js";

const ANSWER_MS = 30000;
const TOAST_MS = 6000;
let toastTimer;

// A failure stays until it is clicked away, or until the next answer.
export function tell(message, ok) {
  clearTimeout(toastTimer);
  part("toast").textContent = message;
  part("toast").classList.toggle("failed", !ok);
  if (ok && message) toastTimer = setTimeout(tell, TOAST_MS, "", true);
}

// The bed had not answered in time. When it does, that answer takes the place of the failure.
let awaited = null;

export function takeOutcomes(outcomes) {
  const outcome = outcomes[awaited];
  if (!outcome) return;
  awaited = null;
  tell(outcome.message, outcome.ok);
}

export async function send(url, fields = []) {
  const body = new URLSearchParams([...fields, ["csrf", document.body.dataset.csrf]]);
  try {
    const reply = await fetch(url, { method: "POST", body, signal: AbortSignal.timeout(ANSWER_MS) });
    return { ...(await reply.json()), ok: reply.ok };
  } catch {
    return { ok: false, message: "The server did not answer, so this may not have been done. Go to the bed." };
  }
}

// The dialog's fields, or null if the person cancels.
function ask(question, verb, id = "confirm") {
  const dialog = part(id);
  const answer = dialog.querySelector("form");
  answer.reset();
  dialog.querySelector(".question").textContent = question;
  if (id === "confirm") dialog.querySelector(".primary").textContent = verb;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((done) => {
    dialog.onclose = () => done(dialog.returnValue ? [...new FormData(answer), ["answer", dialog.returnValue]] : null);
  });
}

async function submit(form, button) {
  // Read before asking: the answer is about the alarm that the person saw, and not one that comes meanwhile.
  const [url, fields] = [form.getAttribute("action"), [...new FormData(form, button)]];
  const { confirm, dialog } = { ...form.dataset, ...button?.dataset };
  const verb = (button ?? form.querySelector("button")).textContent;
  const answer = confirm ? await ask(confirm, verb, dialog) : [];
  if (!answer) return;
  form.setAttribute("aria-busy", "true");
  let reply = await send(url, [...fields, ...answer]);
  if (reply.asks) {
    const consent = await ask(reply.message, verb);
    reply = consent ? await send(url, [...fields, ["consented", "yes"]]) : { message: "Nothing was changed." };
  }
  const { ok, message, pending } = reply;
  form.removeAttribute("aria-busy");
  // A form that shows what is in force must not go on showing what was refused.
  const showsState = form.dataset.refresh === "always";
  if (showsState && !ok) form.reset();
  if (showsState || (ok && "refresh" in form.dataset)) {
    await refresh("main h1, #refreshed", (old, fresh) => old.replaceWith(fresh)).catch(() => {});
  }
  awaited = pending ?? awaited;
  tell(message, ok);
}

listen(document, "submit", (event) => {
  const form = event.target;
  if (!("send" in form.dataset)) return;
  event.preventDefault();
  if (!form.hasAttribute("aria-busy")) submit(form, event.submitter);
});
// Enter in a field of a dialog means the button beside it, and not the form's first.
listen(document, "keydown", (event) => {
  const button = event.key === "Enter" && event.target.matches("dialog input") && event.target.closest(".inline");
  if (button) (event.preventDefault(), button.querySelector("button").click());
  if (event.key === "Escape") tell("", true);
});
onClick("toast", () => tell("", true));
