// The page's three drawings. Azimuth runs counter-clockwise from +x, which points up.

export const WINDOW_S = 30;
const RADIUS = 96;
const SVG = "http://www.w3.org/2000/svg";

const style = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);
export const colourOf = (id) => style(`--track${id % 6}`);
export const nameOf = (source) => source.name || String(source.id);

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

export function drawPlan(svg, sensors, estimate) {
  svg.replaceChildren();
  for (const r of [RADIUS / 2, RADIUS]) shape(svg, "circle", { r, class: "rule" });
  for (let degrees = -150; degrees <= 180; degrees += 30) {
    const [x2, y2] = toward(degrees, RADIUS);
    const [x, y] = toward(degrees, RADIUS + 14);
    shape(svg, "line", { x2, y2, class: "rule" });
    shape(svg, "text", { x, y }, `${degrees}°${{ 0: " +x", 90: " +y" }[degrees] ?? ""}`);
  }
  for (const source of estimate?.sources ?? []) {
    if (source.azimuth === null) continue;
    const group = shape(svg, "g", { class: "source", "data-id": source.id, color: colourOf(source.id) });
    const spread = Math.min(Math.max(2 * (source.azimuthStd ?? 0), 1), 89);
    const [from, to] = [-spread, spread].map((turn) => toward(source.azimuth + turn, RADIUS));
    shape(group, "path", { d: `M0 0L${from}A${RADIUS} ${RADIUS} 0 0 0 ${to}Z` });
    const [cx, cy] = toward(source.azimuth, RADIUS);
    shape(group, "line", { x2: cx, y2: cy, "stroke-width": 1.4 });
    shape(group, "circle", { cx, cy, r: 4 });
    const [x, y] = toward(source.azimuth + 9, RADIUS - 14);
    shape(group, "text", { x, y }, nameOf(source).slice(0, 16));
  }
  const scale = 20 / (Math.max(...sensors.map(([x, y]) => Math.hypot(x, y))) || 1);
  sensors.forEach(([x, y], index) => {
    const rejected = estimate?.weights?.[index] < 0.5 ? " rejected" : "";
    shape(svg, "circle", { cx: -y * scale, cy: -x * scale, r: rejected ? 3.4 : 2.2, class: `sensor${rejected}` });
  });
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
  const angles = [0, 90, 180, 270, 360].map((turn) => [low + turn, `${180 - ((540 - low - turn) % 360)}°`]);
  const { pen, x, y } = axes(canvas, [-span, 0], [low, low + 360], times, angles);
  const colours = new Map();
  for (const { time, sources } of estimates) {
    for (const { id, azimuth } of sources.filter((source) => source.azimuth !== null)) {
      if (!colours.has(id)) colours.set(id, colourOf(id));
      pen.fillStyle = colours.get(id);
      pen.fillRect(x(time - now) - 1.5, y(low + ((azimuth - low + 720) % 360)) - 1.5, 3, 3);
    }
  }
}

export function drawSpectrum(canvas, { low, high, db }, sources) {
  const bottom = 10 * Math.floor([...db].sort((a, b) => a - b)[db.length >> 3] / 10 - 0.3);
  const top = bottom + 20 * Math.ceil((Math.max(...db) - bottom + 8) / 20);
  const parts = canvas.clientWidth < 500 ? 2 : 4;
  const hertz = Array.from({ length: parts + 1 }, (_, part) => low + (part / parts) * (high - low));
  const levels = [bottom, (bottom + top) / 2, top].map((level) => [level, String(level)]);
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
