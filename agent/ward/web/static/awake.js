// Keeping the screen on, since a phone or a tablet whose screen is off does not sound.
import { listen } from "./dom.js";

// Safari grants the lock only after a tap, and any browser takes it back when it likes.
export function keepAwake(tell) {
  let held = false;
  async function ask() {
    if (held || document.hidden) return;
    held = true;
    try {
      listen(await navigator.wakeLock.request("screen"), "release", () => {
        held = false;
        if (!document.hidden) tell(false);
      });
    } catch {
      held = false;
    }
    tell(held);
  }
  for (const event of ["click", "keydown", "visibilitychange"]) listen(document, event, ask);
  ask();
}
