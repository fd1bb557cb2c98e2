// The live signal, for as long as someone looks at it.
import { parse, patchChildren, sleep } from "./dom.js";
import { send, tell } from "./forms.js";

const FRAME_MS = 400;
// The bed sends for two minutes after each request, but forgets the request if it restarts.
const ASK_AGAIN_MS = 15000;

export default async function aim(panel) {
  let askedAt = -Infinity;
  for (; panel.isConnected; await sleep(FRAME_MS)) {
    if (document.hidden) continue;
    if (performance.now() - askedAt > ASK_AGAIN_MS) {
      askedAt = performance.now();
      send(`${panel.dataset.path}/aim`).then(({ ok, message }) => ok || !panel.isConnected || tell(message, false));
    }
    try {
      const options = { headers: { Accept: "application/json" }, signal: AbortSignal.timeout(3000) };
      const { html } = await (await fetch(`${panel.dataset.path}/signal`, options)).json();
      patchChildren(panel, parse(html ?? ""));
    } catch {
      panel.replaceChildren(); // An old trace must not pass for a live one.
    }
  }
}
