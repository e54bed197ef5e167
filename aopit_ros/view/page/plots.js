// The page's three drawings. Azimuth runs counter-clockwise from +x, which points up.

export const WINDOW_S = 30;
const RADIUS = 96;
const COLOURS = 6;
const MOST_TRACKS = 1000;
const MOST_NUMBERED_SENSORS = 16;
const SVG = "http://www.w3.org/2000/svg";

const style = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);
// The colours' indices, the one that has been idle for longest first, and each track's.
let colours = [];
const colourIndices = new Map();

export function forgetTracks() {
  colours = Array.from({ length: COLOURS }, (_, index) => (index + 1) % COLOURS);
  colourIndices.clear();
}
forgetTracks();

// A new track takes the colour that has been idle for longest.
export function noteTracks(sources) {
  const isKnown = ({ id }) => colourIndices.has(id);
  for (const { id } of [...sources.filter(isKnown), ...sources.filter((source) => !isKnown(source))]) {
    const index = colourIndices.get(id) ?? colours[0];
    colourIndices.delete(id);
    colourIndices.set(id, index);
    colours = [...colours.filter((other) => other !== index), index];
  }
  if (colourIndices.size > MOST_TRACKS) colourIndices.delete(colourIndices.keys().next().value);
}

export const colourOf = (id) => style(`--track${colourIndices.get(id) ?? 0}`);
export const nameOf = (source) => source.name || String(source.id);
// With talkers, the drawings show people by their numbers, and other sounds without one.
const isNoise = (source) => source.speech !== null && !source.talker && !source.name;
const labelOf = (source) => (isNoise(source) ? "" : source.talker ? String(source.talker) : nameOf(source).slice(0, 16));
export const inkOf = (source) =>
  isNoise(source) ? style("--faint") : source.talker ? style(`--track${source.talker % COLOURS}`) : colourOf(source.id);

function shape(parent, kind, attributes, text = "") {
  const node = document.createElementNS(SVG, kind);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function toward(degrees, radius) {
  const angle = (degrees * Math.PI) / 180;
  return [-radius * Math.sin(angle), -radius * Math.cos(angle)];
}

function wedge(from, to) {
  const arcs = [(from + to) / 2, to].map((degrees) => `A${RADIUS} ${RADIUS} 0 0 0 ${toward(degrees, RADIUS)}`);
  return `M0 0L${toward(from, RADIUS)}${arcs.join("")}Z`;
}

// The first of the places for a label's middle that no label in `taken` is near. It is added to those.
function freePlace(places, label, taken) {
  const half = 4 * label.length + 2;
  const isFree = ([x, y]) => taken.every(([u, v, other]) => Math.abs(x - u) > half + other || Math.abs(y - v) > 13);
  const place = places.find(isFree) ?? places[0];
  if (label) taken.push([...place, half]);
  return place;
}

function drawSource(svg, source, taken) {
  const color = inkOf(source);
  for (const degrees of source.alike) {
    const alike = shape(svg, "g", { class: "alike", color });
    const [cx, cy] = toward(degrees, RADIUS);
    shape(alike, "line", { x2: cx, y2: cy });
    shape(alike, "circle", { cx, cy, r: 4 });
  }
  const group = shape(svg, "g", { class: isNoise(source) ? "source noise" : "source", "data-id": source.id, color });
  const spread = Math.min(Math.max(2 * (source.azimuthStd ?? 0), 1), 89);
  shape(group, "path", { d: wedge(source.azimuth - spread, source.azimuth + spread) });
  const [cx, cy] = toward(source.azimuth, RADIUS);
  const opacity = Math.max(source.confidence ?? 1, 0.3);
  shape(group, "line", { x2: cx, y2: cy, "stroke-width": 1.4, opacity });
  shape(group, "circle", { cx, cy, r: 4, opacity });
  const label = labelOf(source);
  const places = [14, 30, 46].flatMap((inward) => [10, -10].map((turn) => toward(source.azimuth + turn, RADIUS - inward)));
  const [x, y] = freePlace(places, label, taken);
  if (label) shape(group, "text", { x, y }, label);
}

function drawSensors(svg, places, states) {
  const scale = 34 / (Math.max(...places.map(([x, y]) => Math.hypot(x, y))) || 1);
  places.forEach(([x, y], index) => {
    const state = states[index];
    const group = shape(svg, "g", { class: state?.isBad ? "sensor bad" : "sensor" });
    const [cx, cy] = [-y * scale, -x * scale];
    shape(group, "circle", { cx, cy, r: state?.isBad ? 3.2 : 2 });
    if (state && places.length <= MOST_NUMBERED_SENSORS) {
      // Along a line from front to back, the numbers stand beside the dots.
      const isUpright = places.every((place) => Math.abs(place[1] * scale) < 4);
      shape(group, "text", isUpright ? { x: cx + 9, y: cy } : { x: cx, y: cy - 8 }, String(state.channel));
    }
  });
}

export function drawPlan(svg, setup, sources, sensorStates) {
  svg.replaceChildren();
  for (const r of [RADIUS / 2, RADIUS]) shape(svg, "circle", { r, class: "rule" });
  for (const arc of setup.unsearched) shape(svg, "path", { d: wedge(...arc), class: "unsearched" });
  for (let degrees = -150; degrees <= 180; degrees += 30) {
    const [x2, y2] = toward(degrees, RADIUS);
    const [x, y] = toward(degrees, RADIUS + (degrees % 180 ? 21 : 14));
    shape(svg, "line", { x2, y2, class: "rule" });
    shape(svg, "text", { x, y }, `${degrees}°${{ 0: " +x", 90: " +y" }[degrees] ?? ""}`.replace("-", "−"));
  }
  const taken = [];
  for (const source of sources) if (source.azimuth !== null) drawSource(svg, source, taken);
  drawSensors(svg, setup.sensors, sensorStates);
}

// Clears a canvas, draws a grid, and returns its pen with the two functions that place a value.
function axes(canvas, [left, right], [bottom, top], xTicks, yTicks) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  [canvas.width, canvas.height] = [width * ratio, height * ratio];
  const pen = canvas.getContext("2d");
  const x = (value) => 46 + ((value - left) / (right - left)) * (width - 70);
  const y = (value) => 10 + ((top - value) / (top - bottom)) * (height - 32);
  pen.scale(ratio, ratio);
  Object.assign(pen, { font: "12px system-ui", textBaseline: "middle", textAlign: "right" });
  const rule = (box, label, place) => {
    pen.fillStyle = style("--line");
    pen.fillRect(...box);
    pen.fillStyle = style("--faint");
    pen.fillText(label, ...place);
  };
  for (const [value, label] of yTicks) rule([x(left), y(value), x(right) - x(left), 1], label, [40, y(value)]);
  pen.textAlign = "center";
  for (const [value, label] of xTicks) rule([x(value), y(top), 1, y(bottom) - y(top)], label, [x(value), height - 9]);
  return { pen, x, y };
}

// The multiple of 90° that is furthest from every recent source.
function seam(estimates) {
  const angles = estimates.flatMap((each) => each.sources.map((source) => source.azimuth ?? 0));
  const crowd = (cut) => angles.filter((angle) => Math.abs(((angle - cut + 540) % 360) - 180) < 20).length;
  return [-180, -90, 0, 90].reduce((best, cut) => (crowd(cut) < crowd(best) ? cut : best));
}

export function drawHistory(canvas, estimates) {
  const now = estimates.at(-1)?.time ?? 0;
  const span = Math.min(Math.max(Math.ceil((now - (estimates[0]?.time ?? 0)) / 6) * 6, 6), WINDOW_S);
  const low = seam(estimates);
  const times = [3, 2, 1, 0].map((part) => [(-part * span) / 3, part ? `−${(part * span) / 3} s` : "now"]);
  const named = (degrees) => `${degrees > 180 ? degrees - 360 : degrees}°`.replace("-", "−");
  const angles = [0, 90, 180, 270, 360].map((turn) => [low + turn, named(low + turn)]);
  const { pen, x, y } = axes(canvas, [-span, 0], [low, low + 360], times, angles);
  const labels = new Map();
  for (const { time, sources } of estimates) {
    for (const source of sources.filter(({ azimuth }) => azimuth !== null)) {
      const place = [x(time - now), y(low + ((source.azimuth - low + 720) % 360))];
      const name = labelOf(source);
      const colour = labels.get(name)?.colour ?? inkOf(source);
      if (name) labels.set(name, { name, place, colour });
      pen.fillStyle = colour;
      pen.fillRect(place[0] - 1.5, place[1] - 1.5, 3, 3);
    }
  }
  Object.assign(pen, { font: "600 13px system-ui", textAlign: "center" });
  const taken = [];
  for (const { name, place, colour } of labels.values()) {
    const left = Math.max(place[0] - 4 * name.length, x(-span) + 4 * name.length + 4);
    const places = [0, 1, 2, 3].flatMap((back) => [-10, 11].map((down) => [left - back * (8 * name.length + 6), place[1] + down]));
    pen.fillStyle = colour;
    pen.fillText(name, ...freePlace(places.filter(([, top]) => top > 8), name, taken));
  }
  const names = [...labels.values()].map(({ name }) => name).join(", ");
  canvas.setAttribute("aria-label", `Azimuth over the last ${span} seconds, of ${estimates.some((each) => each.talkers.length) ? "talkers" : "tracks"}: ${names || "none"}`);
}

export function drawSpectrum(canvas, { low, high, db }, sources) {
  const bottom = 10 * Math.floor([...db].sort((a, b) => a - b)[db.length >> 3] / 10 - 0.3);
  const top = bottom + 20 * Math.ceil((Math.max(...db) - bottom + 8) / 20);
  const parts = canvas.clientWidth < 500 ? 2 : 4;
  const hertz = Array.from({ length: parts + 1 }, (_, part) => low + (part / parts) * (high - low));
  const levels = [bottom, (bottom + top) / 2, top].map((level) => [level, String(level).replace("-", "−")]);
  const { pen, x, y } = axes(canvas, [low, high], [bottom, top], hertz.map((f) => [f, (f / 1e6).toFixed(3)]), levels);
  for (const source of sources) {
    const half = Math.max((x(source.width) - x(0)) / 2, 3);
    Object.assign(pen, { fillStyle: colourOf(source.id), globalAlpha: 0.3 });
    pen.fillRect(x(source.hertz) - half, y(top) + 12, 2 * half, y(bottom) - y(top) - 12);
    pen.globalAlpha = 1;
    pen.fillText(nameOf(source).slice(0, 16), x(source.hertz), y(top) + 4);
  }
  pen.beginPath();
  db.forEach((level, bin) => pen.lineTo(x(low + ((bin + 0.5) / db.length) * (high - low)), y(Math.max(level, bottom))));
  pen.strokeStyle = style("--ink");
  pen.stroke();
}
