// The optional horn: more and higher beeps for a graver alarm, repeated until it is answered.

const TONES = { lost: [330, 4], critical: [988, 3], high: [784, 2], medium: [587, 1], low: [440, 1] };
const REPEAT_MS = 4000;

let audio = null;
let lastSounded = 0;

const wanted = () => localStorage.getItem("sound") === "on";

function beep([pitch, times]) {
  for (let n = 0; n < times; n++) {
    const tone = new OscillatorNode(audio, { frequency: pitch, type: "triangle" });
    tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
    tone.start(audio.currentTime + 0.25 * n);
    tone.stop(audio.currentTime + 0.25 * n + 0.15);
  }
}

/** `cause` is a priority or "lost". */
export function sound(cause) {
  if (!cause || !wanted() || audio?.state !== "running" || Date.now() - lastSounded < REPEAT_MS) return;
  lastSounded = Date.now();
  beep(TONES[cause]);
}

export function setUpSound(button) {
  const label = () => {
    // After a reload a browser stays mute until the page is touched, and the operator must know that.
    const blocked = wanted() && audio?.state !== "running";
    button.textContent = blocked ? "Sound blocked: press here" : `Sound ${wanted() ? "on" : "off"}`;
    button.classList.toggle("primary", blocked);
  };
  const wake = () => {
    audio ??= Object.assign(new AudioContext(), { onstatechange: label });
    return audio.resume();
  };
  button.onclick = async () => {
    localStorage.setItem("sound", wanted() && audio?.state === "running" ? "off" : "on");
    if (wanted()) await wake().then(() => beep(TONES.low));
    label();
  };
  addEventListener("click", (event) => event.target !== button && wanted() && wake());
  if (wanted()) wake();
  label();
}
