// Takes the server's events, and keeps the page up to date. Names are only ever set as text.

import { WINDOW_S, colourOf, drawHistory, drawPlan, drawSpectrum, nameOf } from "./plots.js";

const SILENT_MS = 2000;
const byId = (id) => document.getElementById(id);
const angle = (value, deviation) =>
  value === null ? "–" : `${value.toFixed(0)}°${deviation === null ? "" : ` ±${Math.ceil(2 * deviation)}`}`;

let setup = { sensors: [], voices: false };
let estimates = [];
let ending = "";
let heardAt = -Infinity;
let connected = false;
let drawing = false;
const listening = { id: null, context: null, until: 0 };
const rows = new Map();

function child(parent, kind) {
  return parent.appendChild(document.createElement(kind));
}

function listenTo(id) {
  listening.context ??= new AudioContext();
  listening.id = listening.id === id ? null : id;
  redraw();
}

function play({ id, rate, samples }) {
  if (id !== listening.id) return;
  const { context } = listening;
  const words = new Int16Array(Uint8Array.from(atob(samples), (letter) => letter.charCodeAt(0)).buffer);
  const buffer = new AudioBuffer({ length: words.length, sampleRate: rate });
  buffer.copyToChannel(Float32Array.from(words, (word) => word / 32768), 0);
  const node = new AudioBufferSourceNode(context, { buffer });
  if (listening.until > context.currentTime + 1) return;
  if (listening.until < context.currentTime) listening.until = context.currentTime + 0.15;
  node.connect(context.destination);
  node.start(listening.until);
  listening.until += buffer.duration;
}

// Rows are kept, not made anew, so that a button stays under the finger.
function showSources(sources, radio) {
  for (const [id, row] of rows) {
    if (!sources.some((source) => source.id === id)) rows.delete(id) && row.remove();
  }
  for (const source of sources) {
    if (!rows.has(source.id)) {
      const row = child(byId("sources"), "tr");
      for (let cell = 0; cell < 6; cell++) child(row, "td");
      const button = child(row.cells[5], "button");
      button.textContent = "Listen";
      button.onclick = () => listenTo(source.id);
      rows.set(source.id, row);
    }
    const { cells } = rows.get(source.id);
    [
      nameOf(source),
      angle(source.azimuth, source.azimuthStd),
      angle(source.elevation, null),
      (source.hertz / 1e6).toFixed(4),
      source.db.toFixed(0),
    ].forEach((text, cell) => (cells[cell].textContent = text));
    cells[0].style.color = colourOf(source.id);
    [cells[3].hidden, cells[5].hidden] = [!radio, !setup.voices];
    cells[5].firstChild.setAttribute("aria-pressed", listening.id === source.id);
  }
  byId("nothing").hidden = sources.length > 0;
  [byId("hertz-title").hidden, byId("listen-title").hidden] = [!radio, !setup.voices];
}

function showSensors({ levels = [], weights = [] }) {
  const loudest = Math.max(...estimates.slice(-50).flatMap((each) => each.levels ?? []));
  byId("sensors").replaceChildren();
  levels.forEach((level, index) => {
    const sensor = child(byId("sensors"), "div");
    sensor.classList.toggle("rejected", weights[index] < 0.5);
    child(sensor, "span").textContent = `${index}: ${level.toFixed(0)} dB, α ${weights[index]?.toFixed(2)}`;
    for (const share of [1 + (level - loudest) / 50, weights[index]]) {
      child(sensor, "i").style.width = `${100 * Math.max(share, 0.03)}%`;
    }
  });
}

function showNotice() {
  const silent = performance.now() - heardAt > SILENT_MS;
  let text = "";
  if (ending) text = ending;
  else if (!connected) text = estimates.length ? "The connection is lost. Trying again…" : "Connecting…";
  else if (silent) text = estimates.length ? "The data have stopped." : "Waiting for data…";
  byId("notice").textContent = text || "● Live";
  byId("notice").classList.toggle("live", !text);
  document.body.classList.toggle("stale", Boolean(text));
}

function redraw() {
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    const newest = estimates.at(-1) ?? { sources: [] };
    drawPlan(byId("plan"), setup.sensors, newest);
    showSources(newest.sources, newest.sources.some((source) => source.hertz > 1e6));
    showSensors(newest);
    drawHistory(byId("history"), estimates);
    byId("radio").hidden = !newest.spectrum;
    if (newest.spectrum) drawSpectrum(byId("spectrum"), newest.spectrum, newest.sources);
    showNotice();
  });
}

const handlers = {
  setup(state) {
    [setup, estimates, ending] = [state, [], ""];
    byId("title").textContent = state.title;
    byId("simulated").hidden = !state.simulated;
  },
  estimate(state) {
    estimates = estimates.filter(({ time }) => time <= state.time && time > state.time - WINDOW_S);
    estimates.push(state);
    heardAt = performance.now();
  },
  notice: ({ text }) => (ending = text),
  voice: play,
};
const events = new EventSource("events");
for (const [kind, handle] of Object.entries(handlers)) {
  events.addEventListener(kind, ({ data }) => {
    handle(JSON.parse(data));
    redraw();
  });
}
events.onopen = () => (connected = true);
events.onerror = () => (connected = false);
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
setInterval(showNotice, 250);
redraw();
