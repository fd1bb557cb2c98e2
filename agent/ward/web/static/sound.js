// The alarm tones. Each is a looped buffer, so it needs no timer, which a hidden tab would slow down.
import { listen, running } from "./dom.js";

// When each beep starts, and after how long the pattern repeats, in seconds.
const PATTERNS = {
  high: { pitchHz: 880, beeps: [0, 0.2, 0.4, 0.8, 1.0], length: 2.5 },
  medium: { pitchHz: 587, beeps: [0, 0.35, 0.7], length: 5 },
};
const BEEP_S = 0.15;

// The browser's leave to sound goes with it, so the scripts of a later release take it over by this name.
const audio = (window.breathwatchAudio ??= window.AudioContext && new AudioContext());
let playing = { name: null, source: null };

function start(name, loop) {
  const { pitchHz, beeps, length } = PATTERNS[name];
  const buffer = audio.createBuffer(1, length * audio.sampleRate, audio.sampleRate);
  const samples = buffer.getChannelData(0);
  for (const at of beeps) {
    for (let n = 0; n < BEEP_S * audio.sampleRate; n++) {
      const t = n / audio.sampleRate;
      const phase = 2 * Math.PI * pitchHz * t;
      // Overtones carry through a door, and from a small loudspeaker.
      const wave = 0.55 * Math.sin(phase) + 0.25 * Math.sin(2 * phase) + 0.2 * Math.sin(3 * phase);
      samples[Math.round(at * audio.sampleRate) + n] = wave * Math.min(1, t / 0.01, (BEEP_S - t) / 0.03);
    }
  }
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
