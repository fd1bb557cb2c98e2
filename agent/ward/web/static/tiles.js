// Drawing the beds' tiles, and bringing a new alarm before the person's eyes and keyboard.
import { arrange, listen, onClick, parse, part, patch, running } from "./dom.js";
import { changing, stayMs } from "./presses.js";

const BUSY_MS = 3000;

const tiles = new Map();
const undrawn = new Map(); // The latest HTML of each tile that has changed since it was drawn.
const called = new Set(); // The tiles that have begun to call since they were last put in order.
let order = [], shown = [], showAll = false, timer, keyAt = -Infinity;

// Those that the server drew into the page.
export function adopt() {
  for (const each of [tiles, undrawn, called]) each.clear();
  for (const tile of part("tiles")?.children ?? []) tiles.set(tile.dataset.device, tile);
  order = shown = [...tiles.keys()];
  showAll = false;
}

export function take(news) {
  order = news.order ?? order;
  shown = news.shown ?? shown;
  for (const [device, html] of Object.entries(news.tiles)) undrawn.set(device, html);
  draw();
}

function update(device) {
  const fresh = parse(undrawn.get(device)).firstElementChild;
  undrawn.delete(device);
  const tile = tiles.get(device) ?? fresh;
  if (fresh.matches(".loud") && (tile === fresh || tile.dataset.calls !== fresh.dataset.calls)) called.add(tile);
  tiles.set(device, tile);
  patch(tile, fresh);
}

function draw() {
  const board = part("tiles");
  if (!board || running.signal.aborted) return;
  const devices = showAll ? order : shown;
  devices.filter((device) => undrawn.has(device)).forEach(update);
  const wanted = devices.map((device) => tiles.get(device));
  part("show-all")?.toggleAttribute("hidden", devices.length === order.length);
  clearTimeout(timer);
  if (stayMs()) {
    board.append(...wanted.filter((tile) => !tile.isConnected));
    timer = setTimeout(changing, stayMs(), draw);
    return;
  }
  arrange(board, wanted);
  board.classList.toggle("few", wanted.length < 3);
  const caller = wanted.find((tile) => called.has(tile) && tile.matches(".loud"));
  called.clear();
  if (caller) attend(caller);
}

// The tile gets the focus, and not its button: a key that was meant for something else must do nothing.
function attend(tile) {
  const focused = document.activeElement;
  if (part("tally")) {
    scrollTo(0, 0);
    tile.scrollIntoView({ block: "nearest" });
  }
  const isBusy = performance.now() - keyAt < BUSY_MS && focused.closest(".tile.loud") && !tile.contains(focused);
  if (!isBusy && !focused.closest("dialog, input, select, textarea")) tile.focus({ preventScroll: true });
}

listen(document, "keydown", () => (keyAt = performance.now()));
onClick("show-all", () => changing(() => {
  const first = order.find((device) => !shown.includes(device));
  showAll = true;
  draw();
  tiles.get(first)?.focus({ preventScroll: true });
}));
