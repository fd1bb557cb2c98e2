// Going from page to page within one document. A browser may grant sound for each document anew, so a
// link or a reload would silence the alarms.
import { listen, part, patch, running } from "./dom.js";
import { changing } from "./presses.js";

const ANSWER_MS = 20000;
const SHEETS = "link[rel=stylesheet]";

export let shown = new URL(location.href);
let turn = 0;

async function fetchPage(url) {
  const reply = await fetch(url, { headers: { Accept: "text/html" }, signal: AbortSignal.timeout(ANSWER_MS) });
  if (reply.status >= 500) throw new Error(reply.statusText);
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  return { page, url: reply.redirected ? new URL(reply.url) : url };
}

export function isSameVisit(other) {
  return ["assets", "user", "role"].every((key) => other[key] === document.body.dataset[key]);
}

const hrefs = (page) => [...page.querySelectorAll(SHEETS)].map((sheet) => sheet.getAttribute("href"));

function loadSheets(page) {
  return Promise.all(hrefs(page).filter((href) => !hrefs(document).includes(href)).map((href) => {
    const sheet = Object.assign(document.createElement("link"), { rel: "stylesheet", href });
    document.head.append(sheet);
    return new Promise((done) => (sheet.onload = sheet.onerror = done));
  }));
}

function swap(page) {
  const wanted = hrefs(page);
  for (const sheet of document.querySelectorAll(SHEETS)) if (!wanted.includes(sheet.getAttribute("href"))) sheet.remove();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  document.title = page.title;
  if (page.body.dataset.assets !== document.body.dataset.assets) {
    // The server was upgraded, and its pages may not fit these scripts.
    running.abort();
    document.body.replaceWith(page.body);
    import(page.querySelector("script[type=module]").getAttribute("src")).catch(() => location.reload());
    return;
  }
  Object.assign(document.body.dataset, page.body.dataset);
  for (const each of ["body > header", "main"]) document.querySelector(each).replaceWith(page.querySelector(each));
  document.dispatchEvent(new Event("pagechange"));
}

// Throws if the server does not answer, and the page then stays as it is.
export async function go(wanted, { isNew = false } = {}) {
  const ownTurn = ++turn;
  const { page, url } = await fetchPage(wanted);
  const watches = "assets" in page.body.dataset;
  if (watches && ownTurn === turn) await loadSheets(page);
  if (ownTurn !== turn || running.signal.aborted) return;
  if (!watches) return location.assign(wanted);
  history[isNew && url.href !== shown.href ? "pushState" : "replaceState"](null, "", url);
  shown = url;
  if (!isNew) return changing(() => swap(page));
  swap(page);
  scrollTo(0, 0);
  document.querySelector("main").focus({ preventScroll: true });
  part(url.hash.slice(1))?.scrollIntoView();
}

// Fetch this page again, and put the parts that the selector finds in the place of the old ones.
export async function refresh(selector, put = patch) {
  const main = document.querySelector("main");
  const { page } = await fetchPage(shown);
  if (!main.isConnected || !isSameVisit(page.body.dataset)) return;
  const pairs = [...page.querySelectorAll(selector)].map((fresh) => {
    return [fresh.id ? part(fresh.id) : main.querySelector(fresh.localName), fresh];
  });
  changing(() => pairs.forEach(([old, fresh]) => old && put(old, fresh)));
  // Such as the first night of a new bed. Nobody is to lose what they are typing for it.
  if (pairs.some(([old]) => !old) && !main.querySelector("input:not([type=hidden])")) await go(shown);
}

export function followLinks(onFailure) {
  listen(document, "click", (event) => {
    const link = event.target.closest("a[href]:not([download], [target], [href^='#'])");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    const url = new URL(link.getAttribute("href"), shown);
    if (url.origin !== location.origin || /^\/(login|api\/|metrics)|\.csv$/.test(url.pathname)) return;
    event.preventDefault();
    // A station keeps to its groups on every page.
    if (!link.closest("[data-groups]")) {
      for (const group of shown.searchParams.getAll("group")) url.searchParams.append("group", group);
    }
    go(url, { isNew: true }).catch(onFailure);
  });
  listen(document, "submit", (event) => {
    if (!event.target.matches("form[method=get]")) return;
    event.preventDefault();
    const url = new URL(event.target.getAttribute("action"), shown);
    url.search = new URLSearchParams(new FormData(event.target, event.submitter));
    go(url, { isNew: true }).catch(onFailure);
  });
  listen(window, "popstate", () => {
    const url = new URL(location.href);
    if (url.pathname + url.search !== shown.pathname + shown.search) go(url).catch(onFailure);
  });
}
