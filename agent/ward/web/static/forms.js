// Sending what a person does, and showing the bed's answer.
import { parse } from "./dom.js";

const ANSWER_MS = 30000;
const TOAST_MS = 6000;
const toast = document.getElementById("toast");
const dialog = document.getElementById("confirm");
let toastTimer;

// A failure stays until it is clicked away, or until the next answer.
export function tell(message, ok) {
  clearTimeout(toastTimer);
  toast.textContent = message;
  toast.classList.toggle("failed", !ok);
  if (ok) toastTimer = setTimeout(() => (toast.textContent = ""), TOAST_MS);
}

export async function send(url, fields = []) {
  const body = new URLSearchParams([...fields, ["csrf", document.body.dataset.csrf]]);
  try {
    const reply = await fetch(url, { method: "POST", body, signal: AbortSignal.timeout(ANSWER_MS) });
    return { ok: reply.ok, message: (await reply.json()).message };
  } catch {
    return { ok: false, message: "The server did not answer, so this may not have been done. Go to the bed." };
  }
}

function confirmed(question, verb) {
  dialog.querySelector("#question").textContent = question;
  dialog.querySelector(".primary").textContent = verb;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((done) => (dialog.onclose = () => done(dialog.returnValue === "yes")));
}

// In place, since a browser may block the sound of a page that was reloaded.
async function refresh() {
  const fresh = parse(await (await fetch(location.href)).text());
  for (const part of ["h1", "#refreshed"]) {
    if (fresh.querySelector("#refreshed")) document.querySelector(part).replaceWith(fresh.querySelector(part));
  }
}

async function submit(form) {
  // Read before asking: the answer is about the alarm that the person saw, and not one that comes meanwhile.
  const [url, fields] = [form.getAttribute("action"), [...new FormData(form)]];
  const tile = form.closest(".tile");
  if (form.dataset.confirm && !(await confirmed(form.dataset.confirm, form.querySelector("button").textContent))) return;
  form.setAttribute("aria-busy", "true");
  const { ok, message } = await send(url, fields);
  form.removeAttribute("aria-busy");
  if (ok && "refresh" in form.dataset) await refresh().catch(() => {});
  tell(message, ok);
  if (!form.isConnected && document.activeElement === document.body) {
    const heir = tile?.querySelector("a") ?? document.querySelector(`form[action="${CSS.escape(url)}"] button`);
    heir?.focus({ preventScroll: true });
  }
}

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!("send" in form.dataset)) return;
  event.preventDefault();
  if (!form.hasAttribute("aria-busy")) submit(form);
});
toast.addEventListener("click", () => tell("", true));
addEventListener("keydown", (event) => event.key === "Escape" && tell("", true));
