// Putting the server's HTML into the page. The server has escaped whatever beds and users wrote.

export function parse(html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  return template.content;
}

// Change only what differs, so that a button keeps its focus and a click in progress still lands.
export function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  const sameForm = old.getAttribute?.("action") === fresh.getAttribute?.("action");
  if (old.nodeName !== fresh.nodeName || !old.attributes || !sameForm) return old.replaceWith(fresh);
  for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  patchChildren(old, fresh);
}

export function patchChildren(parent, fresh) {
  const olds = [...parent.childNodes];
  const news = [...fresh.childNodes];
  news.forEach((node, place) => (olds[place] ? patch(olds[place], node) : parent.append(node)));
  olds.slice(news.length).forEach((node) => node.remove());
}

// Move as few as may be: one alarm in a ward of hundreds moves one tile.
export function arrange(parent, wanted) {
  const focused = document.activeElement;
  const keep = new Set(wanted);
  for (const child of [...parent.children]) if (!keep.has(child)) child.remove();
  let here = parent.firstElementChild;
  for (const element of wanted) {
    if (here?.nextElementSibling === element) here = element;
    if (here === element) here = here.nextElementSibling;
    else parent.insertBefore(element, here);
  }
  if (document.activeElement !== focused) focused?.focus({ preventScroll: true });
}
