// Takes the server's events, and keeps the page up to date.

import * as listening from "./listening.js";
import { WINDOW_S, drawHistory, drawPlan, drawSpectrum, noteTracks, forgetTracks } from "./plots.js";
import { clearTables, showSensors, showSources, showTalkers, showWarnings } from "./tables.js";

const SILENT_MS = 2000;
const RETRY_MS = 2000;
// Seconds of input for which a struck sensor stays marked.
const STRUCK_S = 2;
const MOST_TAPS = 7;
const NOTHING = { time: 0, sources: [], talkers: [], sensors: [] };
const byId = (id) => document.getElementById(id);

let setup = { sensors: [], unsearched: [] };
let estimates = [];
let ending = "";
let refusal = "";
let heardAt = -Infinity;
let isConnected = false;
let isPaused = false;
let isRadio = false;
let isWarned = false;
let isDrawing = false;

function sensorStates(newest) {
  const recent = estimates.filter(({ time }) => time >= newest.time - STRUCK_S);
  const has = (index, mark) => recent.some(({ sensors }) => sensors[index]?.[mark]);
  // Levels that leap on most sensors, faster than a finger taps, are impulsive noise, and single none out.
  const blows = recent.flatMap(({ sensors }, at) => sensors.filter(({ leapt }, index) => leapt && !recent[at - 1]?.sensors[index]?.leapt));
  const isCommon = blows.length > MOST_TAPS && 2 * new Set(blows.map(({ channel }) => channel)).size > newest.sensors.length;
  const isAlone = newest.sensors.filter(({ fault }) => !fault).length < 2;
  return newest.sensors.map((sensor, index) => {
    if (sensor.fault) return { ...sensor, state: `${sensor.fault}, left out`, isBad: true };
    if (isAlone) return { ...sensor, state: "working", isBad: false };
    const isBad = has(index, "dropped") || (has(index, "leapt") && !isCommon);
    if (isBad) return { ...sensor, state: isRadio ? "impulses" : "tapped", isBad };
    return { ...sensor, state: has(index, "leapt") ? "working, clicks" : "working", isBad };
  });
}

// The level that fills a bar: a high one of late, but not the highest, which one click can set.
function fullLevel() {
  const levels = estimates.slice(-50).flatMap((each) => each.sensors.map(({ db }) => db)).filter((db) => db !== null);
  return levels.sort((a, b) => a - b)[Math.floor(0.9 * levels.length)];
}

function noticeText() {
  if (refusal) return `${refusal} Trying again…`;
  if (ending) return isConnected ? ending : `${ending} The server has stopped.`;
  if (!isConnected) return estimates.length ? "The connection is lost. Trying again…" : "Connecting…";
  if (isPaused) return "Paused.";
  if (performance.now() - heardAt > SILENT_MS) return estimates.length ? "The data have stopped." : "Waiting for data…";
  return "";
}

function showNotice() {
  const text = noticeText();
  const running = `● ${setup.recording ? "Playing" : "Live"}${isWarned ? ", with warnings" : ""}`;
  if (byId("notice").textContent !== (text || running)) byId("notice").textContent = text || running;
  byId("notice").classList.toggle("live", !text && !isWarned);
  document.body.classList.toggle("stale", Boolean(text) && !isPaused);
}

function draw() {
  isDrawing = false;
  const newest = estimates.at(-1) ?? NOTHING;
  const sensors = sensorStates(newest);
  drawPlan(byId("plan"), setup, newest.sources, sensors);
  byId("key").textContent = [
    setup.talkers ? "Numbers are talkers. A grey ring is no speech." : "",
    setup.unsearched.length ? "Grey: not searched." : "",
    estimates.some((each) => each.sources.some(({ alike }) => alike.length)) ? "Dashed: the source may as well be there." : "",
  ].join(" ");
  showSources(setup, newest, isRadio);
  showTalkers(setup, newest);
  showSensors(sensors, fullLevel());
  drawHistory(byId("history"), estimates);
  byId("radio").hidden = !newest.spectrum;
  if (newest.spectrum) drawSpectrum(byId("spectrum"), newest.spectrum, newest.sources);
  byId("pause").textContent = isPaused ? "Play" : "Pause";
  byId("pause").disabled = Boolean(ending) || !isConnected;
  byId("replay").disabled = !isConnected;
  showNotice();
}

function redraw() {
  if (!isDrawing) requestAnimationFrame(draw);
  isDrawing = true;
}

// After a restart, the same ids are other sources.
function startAnew() {
  estimates = [];
  listening.stop();
  clearTables();
  forgetTracks();
}

const handlers = {
  setup(state) {
    setup = state;
    ending = "";
    isPaused = isRadio = false;
    startAnew();
    handlers.warnings({ warnings: [] });
    byId("title").textContent = state.title;
    byId("simulated").hidden = !state.simulated;
    byId("controls").hidden = !state.recording;
  },
  estimate(state) {
    if (state.time < estimates.at(-1)?.time) startAnew();
    estimates = [...estimates.filter(({ time }) => time > state.time - WINDOW_S), state];
    isRadio ||= Boolean(state.spectrum) || state.sources.some(({ hertz }) => hertz > 1e6);
    noteTracks(state.sources);
    showSources(setup, state, isRadio);
    heardAt = performance.now();
  },
  warnings({ warnings }) {
    isWarned = warnings.some(({ current }) => current);
    showWarnings(warnings);
  },
  playback({ paused }) {
    isPaused = paused;
    heardAt = performance.now();
  },
  notice({ text }) {
    ending = text;
    listening.release();
  },
  voice: (state) => listening.play(state, estimates.at(-1)?.talkers ?? []),
};

// An EventSource neither tells why it was refused, nor tries again then.
async function askWhy() {
  const response = await fetch("events").catch(() => null);
  if (response?.ok) response.body.cancel();
  refusal = response && !response.ok ? (await response.text()).trim() : "";
  setTimeout(connect, RETRY_MS);
}

function connect() {
  const events = new EventSource("events");
  for (const [kind, handle] of Object.entries(handlers)) {
    events.addEventListener(kind, ({ data }) => {
      handle(JSON.parse(data));
      redraw();
    });
  }
  events.onopen = () => {
    isConnected = true;
    refusal = "";
  };
  events.onerror = () => {
    isConnected = false;
    listening.stop();
    redraw();
    if (events.readyState === EventSource.CLOSED) askWhy();
  };
}

const command = (name) => fetch(name, { method: "POST" }).catch(() => null);
byId("pause").onclick = () => command(isPaused ? "play" : "pause");
byId("replay").onclick = () => command("replay");
addEventListener("click", draw);
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
setInterval(showNotice, 250);
connect();
redraw();
