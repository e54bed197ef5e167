// Plays the voice of one track or talker, and only when asked to.

const LEAD_S = 0.15;
const LONGEST_QUEUE_S = 1;

let context = null;
let queuedUntil = 0;
const playing = new Set();

// "track 3", "talker 1" or null.
export let chosen = null;

export function stop() {
  chosen = null;
  queuedUntil = 0;
  for (const node of playing) node.stop();
  playing.clear();
}

// What is queued plays on.
export function release() {
  chosen = null;
}

export function toggle(name) {
  const wasChosen = chosen === name;
  stop();
  if (wasChosen) return;
  context ??= new AudioContext();
  chosen = name;
}

export function play({ id, rate, samples }, talkers) {
  const talker = talkers.find(({ track }) => track === id);
  if (chosen !== `track ${id}` && chosen !== `talker ${talker?.number}`) return;
  const words = new Int16Array(Uint8Array.from(atob(samples), (letter) => letter.charCodeAt(0)).buffer);
  if (!words.length || queuedUntil > context.currentTime + LONGEST_QUEUE_S) return;
  const buffer = new AudioBuffer({ length: words.length, sampleRate: rate });
  buffer.copyToChannel(Float32Array.from(words, (word) => word / 32768), 0);
  const node = new AudioBufferSourceNode(context, { buffer });
  if (queuedUntil <= context.currentTime) queuedUntil = context.currentTime + LEAD_S;
  node.connect(context.destination);
  node.onended = () => playing.delete(node);
  node.start(queuedUntil);
  playing.add(node);
  queuedUntil += buffer.duration;
}
