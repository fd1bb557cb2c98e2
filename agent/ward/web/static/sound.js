// The alarm tones. Each is a looped buffer, so it needs no timer, which a hidden tab would slow down.
import { listen, running } from "./dom.js";

// They are the speaker's own, so that a person has one sound to learn for each priority.
const { pitch_hz, harmonics, ramp_s, period_s, bursts } = JSON.parse(document.body.dataset.sounds);
const PEAK = 0.95;

// The browser's leave to sound goes with it, so the scripts of a later release take it over by this name.
const audio = (window.breathwatchAudio ??= window.AudioContext && new AudioContext());
let playing = { name: null, source: null };

function start(name, loop) {
  const [[pulse_s, starts_s], rate, partials] = [bursts[name], audio.sampleRate, Object.entries(harmonics)];
  const pulse = new Float32Array(Math.round(pulse_s * rate)).map((_, n) => {
    const t = n / rate;
    const wave = partials.reduce((sum, [times, level]) => sum + level * Math.sin(2 * Math.PI * pitch_hz * times * t), 0);
    return wave * Math.min(1, t / ramp_s, (pulse_s - t) / ramp_s);
  });
  const gain = PEAK / pulse.reduce((peak, sample) => Math.max(peak, Math.abs(sample)));
  const buffer = audio.createBuffer(1, period_s * rate, rate);
  for (const at of starts_s) buffer.copyToChannel(pulse.map((sample) => sample * gain), 0, Math.round(at * rate));
  const source = new AudioBufferSourceNode(audio, { buffer, loop });
  source.connect(audio.destination);
  source.start();
  return source;
}

// "high", "medium", or null for silence.
export function play(name) {
  if (!audio || name === playing.name) return;
  playing.source?.stop();
  playing = { name, source: name && start(name, true) };
}

export function test() {
  if (audio) start("high", false);
}

// Browsers allow sound only after a click or a key, and may take that back.
export function watchBlocking(tell) {
  const check = () => tell(audio?.state !== "running");
  if (audio) listen(audio, "statechange", check);
  setTimeout(check, 500);
  // Otherwise an iPhone's mute switch silences the page, and nothing shows that it does.
  if (navigator.audioSession) navigator.audioSession.type = "playback";
  for (const gesture of ["click", "keydown"]) listen(window, gesture, () => audio?.resume(), true);
}

running.signal.addEventListener("abort", () => play(null));
