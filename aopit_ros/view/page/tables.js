// The lists of sources, talkers, sensors and warnings. Names are only ever set as text.

import * as listening from "./listening.js";
import { inkOf, nameOf } from "./plots.js";

// Rows of silent sources stay, up to this many rows in all.
const MOST_ROWS = 8;
const LEVEL_SPAN_DB = 60;

const byId = (id) => document.getElementById(id);
const child = (parent, kind) => parent.appendChild(document.createElement(kind));
const whole = (value, unit = "") => (value === null ? "–" : `${Math.round(value)}${unit}`.replace("-", "−"));
const percent = (share) => whole(share === null ? null : 100 * share, "%");
const angle = (value, deviation) =>
  whole(value, "°") + (value === null || deviation === null ? "" : ` ±${Math.ceil(2 * deviation)}`);

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Rows are kept, not made anew, so that a button stays under the finger and keeps the focus.
class Table {
  constructor(id, kind) {
    Object.assign(this, { body: byId(id), kind, rows: new Map(), titles: "" });
  }

  clear() {
    this.rows.clear();
    this.body.replaceChildren();
  }

  // `entries` maps a number to its item, and `columns` a title to a function that gives a cell's lines.
  show(entries, columns, voices) {
    const titles = [...Object.keys(columns), ...(voices ? ["Voice"] : [])];
    if (this.titles !== titles.join()) this.retitle(titles);
    for (const [number, item] of entries) {
      if (!this.rows.has(number)) this.add(number, entries, Object.keys(columns), voices);
      this.rows.get(number).item = item;
    }
    for (const [number, { row, item, button }] of this.rows) {
      const isQuiet = !entries.has(number);
      row.classList.toggle("quiet", isQuiet);
      Object.values(columns).forEach((linesOf, index) => {
        const lines = [linesOf(item, isQuiet), ""].flat();
        [...row.cells[index].children].forEach((node, line) => setText(node, lines[line]));
      });
      if (!button) continue;
      const isChosen = listening.chosen === `${this.kind} ${number}`;
      setText(button, isChosen ? "Stop" : "Listen");
      button.setAttribute("aria-label", `${isChosen ? "Stop listening" : "Listen"} to ${this.kind} ${number}`);
      button.setAttribute("aria-pressed", isChosen);
    }
  }

  retitle(titles) {
    this.clear();
    this.titles = titles.join();
    const head = this.body.previousElementSibling.rows[0];
    head.replaceChildren();
    for (const title of titles) child(head, "th").textContent = title;
  }

  add(number, entries, titles, voices) {
    const row = document.createElement("tr");
    for (const title of titles) {
      const cell = child(row, "td");
      cell.dataset.title = title;
      cell.className = title.toLowerCase();
      child(cell, "span");
      child(cell, "small");
    }
    const button = voices ? child(Object.assign(child(row, "td"), { className: "voice" }), "button") : null;
    button?.addEventListener("click", () => listening.toggle(`${this.kind} ${number}`));
    // A new row takes the place of an old one, so that the others do not move.
    const spare = [...this.rows].find(
      ([other, { row }]) =>
        !entries.has(other) && listening.chosen !== `${this.kind} ${other}` && !row.contains(document.activeElement),
    );
    if (this.rows.size >= MOST_ROWS && spare) {
      spare[1].row.replaceWith(row);
      this.rows.delete(spare[0]);
    } else {
      this.body.append(row);
    }
    this.rows.set(number, { row, button });
  }
}

const sources = new Table("sources", "track");
const talkers = new Table("talkers", "talker");

export function clearTables() {
  sources.clear();
  talkers.clear();
}

function doubtOf({ alike, grating }) {
  if (alike.length) return `or ${alike.slice(0, 2).map((degrees) => whole(degrees, "°")).join(", ")}${alike.length > 2 ? "…" : ""}`;
  return grating ? "ambiguous" : "";
}

export function showSources(setup, estimate, isRadio) {
  const columns = {
    Track: (source) => nameOf(source),
    Azimuth: (source, isQuiet) => [angle(source.azimuth, source.azimuthStd), isQuiet ? "silent now" : doubtOf(source)],
    Elevation: ({ elevation, elevationStd, mirror, alike }) => [
      angle(elevation, elevationStd),
      mirror && !alike.length && Math.abs(elevation) > 0.5 ? `or ${whole(-Math.round(elevation), "°")}` : "",
    ],
    Confidence: (source, isQuiet) => (isQuiet ? "–" : percent(source.confidence)),
    ...(isRadio && { MHz: (source) => (source.hertz / 1e6).toFixed(4) }),
    ...(!setup.talkers && { dB: (source) => whole(source.db) }),
    ...(setup.talkers && {
      Speech: (source, isQuiet) => (isQuiet ? "–" : percent(source.speech)),
      Talker: (source) => String(source.talker || "–"),
    }),
  };
  sources.show(new Map(estimate.sources.map((source) => [source.id, source])), columns, setup.voices);
  for (const { row, item } of sources.rows.values()) row.cells[0].style.color = inkOf(item);
  byId("nothing").hidden = sources.rows.size > 0;
}

export function showTalkers(setup, estimate) {
  const columns = {
    Talker: (talker) => String(talker.number),
    Azimuth: (talker) => [angle(talker.azimuth, null), doubtOf(talker)],
    State: (talker, isQuiet) => (isQuiet ? "forgotten" : talker.speaking ? "speaking" : `silent ${whole(talker.silent)} s`),
  };
  talkers.show(new Map(estimate.talkers.map((talker) => [talker.number, talker])), columns, setup.voices);
  byId("people").hidden = !setup.talkers;
}

export function showSensors(sensors, fullDb) {
  byId("sensors").replaceChildren();
  for (const { channel, db, state, isBad } of sensors) {
    const sensor = child(byId("sensors"), "div");
    sensor.classList.toggle("bad", isBad);
    child(sensor, "span").textContent = `Channel ${channel}: ${db === null ? "zeros" : whole(db, " dB")}`;
    const share = db === null ? 0 : 1 + (db - fullDb) / LEVEL_SPAN_DB;
    child(sensor, "i").style.width = `${100 * Math.min(Math.max(share, 0.03), 1)}%`;
    child(sensor, "span").textContent = state;
  }
}

export function showWarnings(warnings) {
  byId("warnings").replaceChildren();
  for (const { text, current } of warnings) {
    const item = child(byId("warnings"), "li");
    item.textContent = current ? text : `Earlier: ${text}`;
    item.classList.toggle("earlier", !current);
  }
}
