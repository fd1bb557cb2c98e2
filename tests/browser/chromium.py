"""The system's own Chromium, driven by Playwright."""

import contextlib
import shutil

from playwright.sync_api import sync_playwright

# It listens to what the page sends to the loudspeaker.
EAR = """
const connect = AudioNode.prototype.connect;
let ear;
AudioNode.prototype.connect = function (...to) {
  ear ??= new AnalyserNode(this.context, { fftSize: 32768 });
  connect.call(this, ear);
  window.sources.add(this);
  this.addEventListener("ended", () => window.sources.delete(this));
  return connect.apply(this, to);
};
window.sources = new Set();
window.isAudible = () => {
  const samples = new Float32Array(32768);
  if (ear?.context.state === "running") ear.getFloatTimeDomainData(samples);
  return window.sources.size > 0 && samples.some((sample) => Math.abs(sample) > 0.3);
};
"""


@contextlib.contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "Chromium is missing: `make browser` installs it"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)
