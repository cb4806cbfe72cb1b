// What the operator hears from across the room.

import { byId, show } from "./elements.js";

// Each note is its pitch in Hz, and its start and length in seconds.
const SIREN = [0, 1, 2, 3, 4, 5].map((note) => [note % 2 ? 740 : 1110, 0.2 * note, 0.2]);
const CALLS = {
  trip: { every: 1400, wave: "square", notes: SIREN },
  alarm: { every: 4000, wave: "triangle", notes: [0, 0.4].map((at) => [880, at, 0.25]) },
  question: { every: Infinity, wave: "sine", notes: [[660, 0, 0.4]] },
};

let audio;
let wanted = true;
let last = { call: "", at: 0 };

const isOn = () => wanted && audio?.state === "running";

// Call it often, with "trip", "alarm", "question", or "" for none.
export function sound(call) {
  const off = wanted ? "SOUND IS OFF: press here" : "SOUND IS OFF";
  show(byId("sound"), isOn() ? "Sound is on" : off, isOn() ? "" : "warning");
  if (!call) last = { call, at: 0 };
  else if (isOn() && (call !== last.call || performance.now() - last.at >= CALLS[call].every)) {
    last = { call, at: performance.now() };
    play(CALLS[call]);
  }
}

function play({ wave, notes }) {
  for (const [frequency, at, length] of notes) {
    const note = new OscillatorNode(audio, { type: wave, frequency });
    note.connect(new GainNode(audio, { gain: 0.4 })).connect(audio.destination);
    note.start(audio.currentTime + at);
    note.stop(audio.currentTime + at + length);
  }
}

// A browser stays mute until the page has been touched.
function wake() {
  audio ??= new AudioContext();
  return audio.resume();
}

byId("sound").onclick = async () => {
  wanted = !isOn();
  await wake();
  if (wanted) play(CALLS.question); // so that the loudness can be judged
};
for (const touch of ["click", "keydown"]) {
  addEventListener(touch, (event) => event.target === byId("sound") || wake());
}
