// The first-run page. It listens on `main`, since each answer replaces what is inside.
import { tell } from "./forms.js";
import { test } from "./sound.js";

const warned = new WeakSet();

function isEdited(field) {
  return field.type === "radio" ? field.checked !== field.defaultChecked : field.value !== field.defaultValue;
}

// Someone who picks "A baby" and goes on would believe that the bed has a baby's limits.
function holdBack(event) {
  const form = [...event.currentTarget.querySelectorAll("input")].find(isEdited)?.form;
  if (!form || warned.has(form)) return;
  warned.add(form);
  event.preventDefault();
  event.stopPropagation();
  const button = form.querySelector("button");
  button.focus();
  tell(`That is not saved yet. Press "${button.textContent}" first, or go on without it.`, false);
}

export default (guide) => {
  (guide.closest("main") ?? guide).onclick = (event) => {
    if (event.target.closest("#test-screen")) test();
    if (event.target.closest("a")) holdBack(event);
  };
};
