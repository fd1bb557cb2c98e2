// A press does only what the person saw. A hand that is on its way to a button can't stop at once, so
// whatever takes a button's place on the screen takes no press there for a moment.
import { keepingFocus, listen, running } from "./dom.js";

const GUARD_MS = 1500;
const BUTTONS = "button, #toast";
const PRESSABLE = `${BUTTONS}, a`;

let former = []; // Where buttons were until just now, and what each would have done.
let armedAt = -Infinity; // When the last main button came out from under the guard, or will.
let timer;

// The bed and the alarms that it acts on are part of it.
function meaning(control) {
  const fields = [...(control.form?.querySelectorAll("input[type=hidden]") ?? [])].map((field) => field.value);
  return JSON.stringify([control.id || control.textContent, control.form?.getAttribute("action"), fields]);
}

const place = (control) => ({ control, box: control.getBoundingClientRect(), meaning: meaning(control) });
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

// The guarded places move with the page when the person scrolls it, and stay when a change does.
function displaced(control, { left, right, top, bottom }) {
  return former.find((was) => {
    const scrolled = scrollY - was.scrollY;
    const box = { left, right, top: top + scrolled, bottom: bottom + scrolled };
    return overlap(was.box, box) && was.meaning !== meaning(control);
  });
}

function remember(places) {
  const until = performance.now() + GUARD_MS;
  former.unshift(...places.filter(({ box }) => box.width).map((each) => ({ ...each, until, scrollY })));
}

function mark() {
  former = former.filter(({ until }) => until > performance.now());
  const controls = former.length ? [...document.querySelectorAll(PRESSABLE)] : [];
  const guarded = controls.map((each) => [each, displaced(each, each.getBoundingClientRect())]);
  for (const each of document.querySelectorAll("[aria-disabled]")) each.removeAttribute("aria-disabled");
  for (const [control, was] of guarded.filter(([, was]) => was)) {
    control.setAttribute("aria-disabled", "true");
    if (control.matches(".tile .primary")) armedAt = Math.max(armedAt, was.until);
  }
  clearTimeout(timer);
  if (former.length && !running.signal.aborted) timer = setTimeout(mark, 100);
}

// Whatever may move a button, or change what it does, goes through here.
export function changing(change) {
  const before = [...document.querySelectorAll(BUTTONS)].map(place);
  const scrolledFrom = scrollY;
  keepingFocus(change);
  for (const was of former) was.scrollY += scrollY - scrolledFrom;
  remember(before.filter((was) => {
    const now = place(was.control);
    return now.meaning !== was.meaning || now.box.x !== was.box.x || now.box.y !== was.box.y;
  }));
  mark();
}

// How long the tiles should still stay where they are. Were they to move with each of many alarms, no
// button would ever take a press.
export const stayMs = () => Math.max(0, armedAt + GUARD_MS - performance.now());

export function guardPresses(onRefusal) {
  listen(document, "click", (event) => {
    const control = event.target.closest(PRESSABLE);
    if (!control || event.detail === 0) return; // A key acts on what has the focus, wherever that is.
    const { clientX: x, clientY: y } = event;
    if (displaced(control, { left: x - 1, right: x + 1, top: y - 1, bottom: y + 1 })) {
      event.preventDefault();
      event.stopPropagation();
      if (event.detail === 1) onRefusal(); // The second half of a double click needs no word.
    } else if (control.matches(BUTTONS)) {
      remember([place(control)]); // A dialog may be about to cover it, or to close.
      setTimeout(mark);
    }
  }, true);
  listen(document, "keydown", (event) => event.repeat && event.key === "Enter" && event.preventDefault());
}
