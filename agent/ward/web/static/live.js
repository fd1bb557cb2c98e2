// Keeps the page up to date, and sounds. The first rule: a page that knows nothing must not look calm.
import { keepAwake } from "./awake.js";
import { listen, onClick, parse, part, patchChildren, running, sleep } from "./dom.js";
import { takeOutcomes, tell } from "./forms.js";
import * as pages from "./pages.js";
import { changing, guardPresses } from "./presses.js";
import * as sound from "./sound.js";
import * as tiles from "./tiles.js";

// The server answers within 2 s even with no news, so by now two answers are missing.
const LOST_AFTER_MS = 6000;
const RETRY_MS = 500;
const QUIET_MS = 120000;
const BLINK_MS = 700;
// A record reaches the server's disk a little after its alarm has reached the page.
const RECORD_LAG_MS = 3000;
const RECORD_PERIOD_MS = 60000;

const body = document.body;
const ward = { cursor: "", calling: 0, raised: Infinity, urgent: false, blind: false, changes: "", outcomes: {} };
let trouble = null; // The id of the banner that says why this page has no server.
let quiet = false;
let isRenewing = false;
let title, heardAt, lostTimer, quietTimer, asking;
let changedAt, fetchedAt; // This bed's alarms or commands, and what the page shows of their record.

function show() {
  if (running.signal.aborted) return;
  const blind = Boolean(trouble) || ward.blind;
  quiet &&= blind;
  body.classList.toggle("lost", Boolean(trouble));
  for (const id of ["lost", "signed-out"]) part(id).hidden = trouble !== id;
  part("pausable").hidden = !blind || quiet;
  const others = part("tally") ? 0 : ward.calling - document.querySelectorAll(".tile.loud").length;
  part("calling").hidden = Boolean(trouble) || others < 1;
  const one = body.dataset.bed ? "Another bed needs" : "A bed needs";
  const text = others === 1 ? one : `${others} ${body.dataset.bed ? "other " : ""}beds need`;
  patchChildren(part("calling").querySelector("strong"), parse(`${text} attention.`));
  document.title = blind ? `NOT WATCHING · ${title}` : ward.calling ? `(${ward.calling}) ALARM · ${title}` : title;
  if (blind) sound.play(quiet ? null : "high");
  else sound.play(ward.calling ? (ward.urgent ? "high" : "medium") : null);
}

function lose(why) {
  trouble = why;
  changing(show);
}

function heard() {
  heardAt = Date.now();
  clearTimeout(lostTimer);
  lostTimer = setTimeout(lose, LOST_AFTER_MS, "lost");
}

// Whoever walks up to this screen now may see nothing of the sleepers.
function signOut() {
  heard();
  if (trouble === "signed-out") return;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  for (const each of document.querySelectorAll("main, #banners, #toast, .question, .top nav, .top form")) {
    each.replaceChildren();
  }
  tiles.adopt();
  title = "Signed out · Breathwatch";
  body.dataset.role = "";
  part("signed-out").querySelector("a").search = new URLSearchParams({ next: location.pathname + location.search });
  lose("signed-out");
}

// Someone else has signed in on another tab, or the server was upgraded. The alarms sound on meanwhile.
async function renew() {
  if (isRenewing) return;
  isRenewing = true;
  await pages.go(pages.shown).catch(() => {});
  isRenewing = false;
}

function take(news) {
  // Alarms may still arrive on a page that misses some, and its quiet was not meant for them.
  if (news.raised > ward.raised) quiet = false;
  if (news.changes !== ward.changes) changedAt = performance.now();
  for (const key in ward) ward[key] = news[key] ?? ward[key];
  trouble = null;
  heard();
  if (!pages.isSameVisit(news)) {
    changing(show);
    renew();
    throw new Error("This page is out of date.");
  }
  body.dataset.csrf = news.csrf;
  document.querySelectorAll("input[name=csrf]").forEach((field) => (field.value = news.csrf));
  takeOutcomes(ward.outcomes);
  changing(() => {
    for (const id of ["banners", "tally"]) if (id in news && part(id)) patchChildren(part(id), parse(news[id]));
    tiles.take(news);
    show();
  });
}

async function follow() {
  heard();
  while (!running.signal.aborted) {
    const own = (asking = new AbortController());
    const timer = setTimeout(() => own.abort(), LOST_AFTER_MS);
    try {
      const query = new URLSearchParams({ after: ward.cursor, ...(!part("tally") && { bed: body.dataset.bed }) });
      for (const group of pages.shown.searchParams.getAll("group")) query.append("group", group);
      const reply = await fetch(`/live?${query}`, { headers: { Accept: "application/json" }, signal: own.signal });
      if (reply.status === 401) signOut();
      if (!reply.ok) throw new Error(reply.statusText);
      const news = await reply.json();
      own.signal.throwIfAborted();
      take(news);
    } catch {
      ward.cursor = "";
      if (own.signal.reason !== "pagechange") await sleep(RETRY_MS);
    }
    clearTimeout(timer);
  }
}

// What the page shows of the history, such as the alarm log.
async function followRecords() {
  for (; !running.signal.aborted; await sleep(RETRY_MS)) {
    const now = performance.now();
    const isDue = fetchedAt < changedAt + RECORD_LAG_MS || now - fetchedAt > RECORD_PERIOD_MS;
    if (!isDue || document.hidden || !document.querySelector("[data-live]")) continue;
    fetchedAt = now;
    await pages.refresh("[data-live]").catch(() => {});
    await sleep(RECORD_LAG_MS / 2);
  }
}

function enter() {
  title = document.title;
  ward.changes = body.dataset.changes;
  [changedAt, fetchedAt] = [-Infinity, performance.now()];
  ward.cursor = "";
  tiles.adopt();
  asking?.abort("pagechange");
  for (const element of document.querySelectorAll("[data-script]")) {
    import(`./${element.dataset.script}.js`).then((script) => script.default(element));
  }
}

async function blink() {
  for (; !running.signal.aborted; await sleep(BLINK_MS)) {
    part("tiles")?.classList.toggle("blink", ward.urgent ? undefined : false);
  }
}

running.signal.addEventListener("abort", () => asking.abort());
listen(document, "pagechange", () => (enter(), show()));
// A phone that wakes has had no timers, and must not show what it knew an hour ago.
listen(document, "visibilitychange", () => Date.now() - heardAt > LOST_AFTER_MS && lose("lost"));
onClick("pause-sound", () => {
  quiet = true;
  changing(show);
  clearTimeout(quietTimer);
  quietTimer = setTimeout(() => {
    quiet = false;
    changing(show);
  }, QUIET_MS);
});
onClick("test-sound", sound.test);
onClick("print", () => print());
guardPresses(() => tell("The page has just changed under your hand, so nothing was done. Look, and press again.", false));
pages.followLinks(() => tell("The server did not answer, so that page can't be opened.", false));
sound.watchBlocking((blocked) => changing(() => (part("blocked").hidden = !blocked)));
keepAwake((held) => changing(() => (part("sleepy").hidden = held)));
enter();
follow();
followRecords();
blink();
part("unscripted").remove();
