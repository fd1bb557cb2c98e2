// Keeps the page up to date, and sounds. The first rule: a page that knows nothing must not look calm.
import { aim } from "./aiming.js";
import { arrange, parse, patch, patchChildren } from "./dom.js";
import "./forms.js";
import * as sound from "./sound.js";

// The server answers within 2 s even with no news, so by now two answers are missing.
const LOST_AFTER_MS = 6000;
const RETRY_MS = 500;
const QUIET_MS = 120000;
const BLINK_MS = 700;

const part = (id) => document.getElementById(id);
const body = document.body;
const title = document.title;
const tiles = new Map([...part("tiles").children].map((tile) => [tile.dataset.device, tile]));
const undrawn = new Map(); // The latest HTML of each tile that has changed since it was drawn.
const ward = { cursor: "", order: [], shown: 0, calling: 0, raised: Infinity, urgent: false, blind: false };
let trouble = null; // The id of the banner that says why this page has no server.
let quiet = false;
let showAll = false;
let heardAt, lostTimer, quietTimer;

function show() {
  const blind = Boolean(trouble) || ward.blind;
  quiet &&= blind;
  body.classList.toggle("lost", Boolean(trouble));
  for (const id of ["lost", "signed-out"]) part(id).hidden = trouble !== id;
  part("pausable").hidden = !blind || quiet;
  if (part("calling")) {
    const others = ward.calling - part("tiles").querySelectorAll(".loud").length;
    part("calling").hidden = Boolean(trouble) || others < 1;
    const text = others === 1 ? "Another bed needs attention." : `${others} other beds need attention.`;
    patchChildren(part("calling").querySelector("strong"), parse(text));
  }
  document.title = blind ? `NOT WATCHING · ${title}` : ward.calling ? `(${ward.calling}) ALARM · ${title}` : title;
  if (blind) sound.play(quiet ? null : "high");
  else sound.play(ward.calling ? (ward.urgent ? "high" : "medium") : null);
}

function lose(why) {
  trouble ??= why;
  show();
}

function heard() {
  heardAt = Date.now();
  clearTimeout(lostTimer);
  lostTimer = setTimeout(lose, LOST_AFTER_MS, "lost");
}

function drawTiles() {
  const shown = showAll ? ward.order : ward.order.slice(0, ward.shown);
  for (const device of shown.filter((each) => undrawn.has(each))) {
    const fresh = parse(undrawn.get(device)).firstElementChild;
    undrawn.delete(device);
    if (tiles.has(device)) patch(tiles.get(device), fresh);
    else tiles.set(device, fresh);
  }
  arrange(part("tiles"), shown.map((device) => tiles.get(device)));
  part("tiles").classList.toggle("few", shown.length < 3);
  part("show-all")?.toggleAttribute("hidden", shown.length === ward.order.length);
}

function take(news) {
  // The server was upgraded, and its tiles may not fit this script.
  if (news.assets !== body.dataset.assets) return location.reload();
  body.dataset.csrf = news.csrf;
  document.querySelectorAll("input[name=csrf]").forEach((field) => (field.value = news.csrf));
  // Alarms may still arrive on a page that misses some, and its quiet was not meant for them.
  const hasNewAlarm = news.raised > ward.raised;
  if (hasNewAlarm) quiet = false;
  // A new alarm goes to the top of the board, which may be scrolled out of view.
  if ((hasNewAlarm || news.calling > ward.calling) && part("tally")) scrollTo(0, 0);
  for (const key in ward) ward[key] = news[key] ?? ward[key];
  for (const [device, html] of Object.entries(news.tiles)) undrawn.set(device, html);
  drawTiles();
  for (const id of ["banners", "tally"]) if (id in news && part(id)) patchChildren(part(id), parse(news[id]));
  trouble = null;
  show();
  heard();
}

async function follow() {
  heard();
  for (;;) {
    try {
      const query = new URLSearchParams({ after: ward.cursor, ...(body.dataset.bed && { bed: body.dataset.bed }) });
      const options = { headers: { Accept: "application/json" }, signal: AbortSignal.timeout(LOST_AFTER_MS) };
      const reply = await fetch(`/live?${query}`, options);
      if (reply.status === 401) lose("signed-out");
      if (!reply.ok) throw new Error(reply.statusText);
      take(await reply.json());
    } catch {
      ward.cursor = "";
      await new Promise((done) => setTimeout(done, RETRY_MS));
    }
  }
}

// A phone that wakes has had no timers, and must not show what it knew an hour ago.
document.addEventListener("visibilitychange", () => {
  if (Date.now() - heardAt > LOST_AFTER_MS) lose("lost");
  keepAwake();
});

function keepAwake() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

part("pause-sound").addEventListener("click", () => {
  quiet = true;
  show();
  clearTimeout(quietTimer);
  quietTimer = setTimeout(() => {
    quiet = false;
    show();
  }, QUIET_MS);
});
part("show-all")?.addEventListener("click", () => {
  showAll = true;
  drawTiles();
});
setInterval(() => part("tiles").classList.toggle("blink", ward.urgent ? undefined : false), BLINK_MS);
part("test-sound").addEventListener("click", sound.test);
part("print")?.addEventListener("click", () => print());
sound.watchBlocking((blocked) => (part("blocked").hidden = !blocked));
keepAwake();
follow();
if (part("signal")) aim(part("signal"));
part("unscripted").remove();
