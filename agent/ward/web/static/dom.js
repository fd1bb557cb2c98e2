// Putting the server's HTML into the page. The server has escaped whatever beds and users wrote.

export const part = (id) => document.getElementById(id);
export const sleep = (ms) => new Promise((done) => setTimeout(done, ms));

// Aborted when a later release's scripts take the page over. Every listener and loop ends with it.
export const running = new AbortController();

export function listen(target, type, listener, capture = false) {
  target.addEventListener(type, listener, { capture, signal: running.signal });
}

// For a button that each new page brings anew.
export function onClick(id, listener) {
  listen(document, "click", (event) => event.target.closest(`#${id}`) && listener());
}

export function parse(html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  return template.content;
}

// Change only what differs, so that a button keeps its focus and a click in progress still lands.
// It returns the node that is in the page afterwards.
export function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return old;
  const sameForm = old.getAttribute?.("action") === fresh.getAttribute?.("action");
  if (old.nodeName !== fresh.nodeName || !old.attributes || !sameForm) {
    old.replaceWith(fresh);
    return fresh;
  }
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name) && name !== "aria-busy") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  patchChildren(old, fresh);
  return old;
}

// A form's own `id` would be its field of that name.
const idOf = (node) => node.getAttribute?.("id");

// A child with an id is matched by it, so that a new row on top leaves what is typed in the others alone.
export function patchChildren(parent, fresh) {
  const olds = [...parent.childNodes];
  const named = new Map(olds.filter(idOf).map((node) => [idOf(node), node]));
  const unnamed = olds.filter((node) => !idOf(node)).values();
  arrange(parent, [...fresh.childNodes].map((node) => {
    const old = idOf(node) ? named.get(idOf(node)) : unnamed.next().value;
    return old ? patch(old, node) : node;
  }));
}

// Move as few as may be: one alarm in a ward of hundreds moves one tile.
export function arrange(parent, wanted) {
  const keep = new Set(wanted);
  for (const child of [...parent.childNodes]) if (!keep.has(child)) child.remove();
  let here = parent.firstChild;
  for (const node of wanted) {
    if (here?.nextSibling === node) here = node;
    if (here === node) here = here.nextSibling;
    else parent.insertBefore(node, here);
  }
}

// Should the change remove what has the keyboard's focus, the nearest thing to it that is left gets it.
export function keepingFocus(change) {
  const focused = document.activeElement;
  const tile = focused.closest(".tile");
  const action = focused.closest("form")?.getAttribute("action");
  const section = focused.closest("section[id]")?.id;
  change();
  if (focused === document.body || document.activeElement !== document.body) return;
  const form = [...document.forms].find((each) => action && each.getAttribute("action") === action);
  const twin = [...(form?.elements ?? [])].find((each) => each.name === focused.name && each.type === focused.type);
  const heirs = [focused, tile, twin, section && part(section), document.querySelector("main")];
  for (const heir of heirs.filter((each) => each?.isConnected)) {
    if (heir.matches("section")) heir.tabIndex = -1;
    heir.focus({ preventScroll: true });
    if (document.activeElement === heir) return;
  }
}
