// The map: stations, their paths and bearings, and the fixes with their ellipses. North, or y, is up.

import { around, radians } from "./directions.js";
import { hertz, metres, roundStep, ticks } from "./format.js";
import { GRID, MUTED, PAGE, TEXT, fill, label, ring, stroke, surface } from "./paint.js";

const EQUATOR_M = 2 * Math.PI * 6371000;
const TILE = 256; // pixels
const DEEPEST_TILES = 18;
const MOST_TILES = 256; // that are kept
const MARGIN = 44; // pixels about what is shown
// In another order than the tracks', since a fix's id is not a track's.
const FIXES = ["#5fe8c5", "#ff8160", "#c4a1ff", "#f4ea6a", "#8ce563", "#ff7eb6"];

const fixColour = (id) => (id ? FIXES[(id - 1) % FIXES.length] : MUTED);

/** Web Mercator, as tiles are, from −½ to ½ each way. */
const mercator = ([east, north]) => [east / 360, Math.asinh(Math.tan(radians(Math.max(-89.9, Math.min(north, 89.9))))) / (2 * Math.PI)];

export class Chart {
  #canvas; #redraw; #shapes = []; #earth = false; #tiles = new Map();
  #view = null; // {x, y, scale}: the middle, and pixels to a unit
  #held = false; // the user has moved the view

  constructor(canvas, redraw) {
    this.#canvas = canvas;
    this.#redraw = redraw;
    canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
    canvas.addEventListener("pointermove", ({ pointerId, movementX, movementY }) => {
      if (canvas.hasPointerCapture(pointerId)) this.#move(-movementX, movementY, 1);
    });
    document.getElementById("nearer").addEventListener("click", () => this.#move(0, 0, 2));
    document.getElementById("further").addEventListener("click", () => this.#move(0, 0, 0.5));
    document.getElementById("fit").addEventListener("click", () => {
      this.#held = false;
      redraw();
    });
  }

  #move(right, up, factor) {
    if (!this.#view) return;
    const { x, y, scale } = this.#view;
    const [least, most] = this.#earth ? [TILE, 2 ** 32] : [1e-5, 1e5];
    this.#view = { x: x + right / scale, y: y + up / scale, scale: Math.max(least, Math.min(scale * factor, most)) };
    this.#held = true;
    this.#redraw();
  }

  take({ frame, features, unfixed = [] }) {
    this.#earth = frame === "earth";
    this.#shapes = features.map(({ geometry: { type, coordinates }, properties }) => {
      const points = { Point: [coordinates], LineString: coordinates, Polygon: coordinates[0] }[type];
      return { ...properties, points: this.#earth ? points.map(mercator) : points };
    });
    showFixes(this.#of("fix"), unfixed);
  }

  #of(...kinds) {
    return this.#shapes.filter(({ kind }) => kinds.includes(kind));
  }

  #metresPerUnit(y) {
    return this.#earth ? EQUATOR_M / Math.cosh(2 * Math.PI * y) : 1;
  }

  /** The view that holds everything. It stays while that still fits well, so that the map does not creep. */
  #fitted(width, height) {
    const points = this.#of("station", "path", "ellipse", "truth", "bearing")
      .filter(({ kind, fix, current }) => kind !== "bearing" || (current && !fix && !this.#of("path").length))
      .flatMap((shape) => shape.points);
    const ends = [0, 1].map((axis) => [Math.min, Math.max].map((end) => points.reduce((a, point) => end(a, point[axis]), points[0][axis])));
    const [x, y] = ends.map(([low, high]) => (low + high) / 2);
    const least = (this.#earth ? 150 : 2) / this.#metresPerUnit(y);
    const room = [width, height].map((size) => Math.max(size - 2 * MARGIN, size / 2));
    const scale = Math.min(...ends.map(([low, high], axis) => room[axis] / Math.max(high - low, least)));
    const old = this.#view;
    const holds = old && ends.every((pair, axis) => pair.every((end) => 2 * Math.abs(end - [old.x, old.y][axis]) * old.scale <= room[axis]));
    return holds && old.scale > 0.7 * scale ? old : { x, y, scale: 0.9 * scale };
  }

  draw({ tiles, layers }) {
    const { pen, width, height } = surface(this.#canvas);
    if (!this.#shapes.length || Math.min(width, height) < 50) return;
    if (!this.#held) this.#view = this.#fitted(width, height);
    const { x, y, scale } = this.#view;
    const at = ([east, north]) => [width / 2 + (east - x) * scale, height / 2 - (north - y) * scale];
    const perMetre = scale / this.#metresPerUnit(y);
    const step = roundStep(55 / perMetre);
    fill(pen, [[0, 0], [width, 0], [width, height], [0, height]], PAGE);
    if (tiles && this.#earth) this.#drawTiles(pen, tiles, at, width, height);
    else {
      const [left, top] = at(this.#earth ? this.#of("path", "station")[0].points[0] : [0, 0]);
      for (const tick of ticks(-left, width - left, step * perMetre)) stroke(pen, [[left + tick, 0], [left + tick, height]], GRID);
      for (const tick of ticks(-top, height - top, step * perMetre)) stroke(pen, [[0, top + tick], [width, top + tick]], GRID);
    }

    for (const { points, fix, current } of this.#of("bearing")) {
      stroke(pen, points.map(at), fixColour(fix) + (current ? "" : "38"), current ? 1.5 : 1);
    }
    for (const { points } of this.#of("path")) {
      stroke(pen, points.map(at), PAGE, 5);
      stroke(pen, points.map(at), "#58b9e8", 2.5);
    }
    for (const { points, fix } of this.#of("ellipse")) {
      fill(pen, points.map(at), `${fixColour(fix)}40`);
      stroke(pen, points.map(at), fixColour(fix), 1.5);
    }
    for (const { points } of this.#of("candidate")) ring(pen, at(points[0]), 6, TEXT, 1.25, [3, 3]);
    for (const { points, id } of this.#of("fix")) {
      const [left, top] = at(points[0]);
      ring(pen, [left, top], 2.5, PAGE, 7);
      ring(pen, [left, top], 2, fixColour(id), 4);
      named(pen, `Fix ${id}`, [left, top - 18], width, fixColour(id));
    }
    const truths = layers.truth ? this.#of("truth") : [];
    for (const { points } of truths) {
      for (const turn of [45, 135]) stroke(pen, [-6, 6].map((reach) => around(at(points[0]))(turn, reach)), TEXT, 1.25);
    }
    const stations = this.#of("station");
    for (const { points, station, heading_deg: heading } of stations) {
      const place = at(points[0]);
      const arrow = [[0, 10], [140, 9], [180, 3], [220, 9]].map(([turn, reach]) => around(place)(heading + turn, reach));
      if (heading === null) ring(pen, place, 4, TEXT, 2);
      else fill(pen, arrow, TEXT);
      if (station !== "default") named(pen, station.length > 28 ? `…${station.slice(-27)}` : station, [place[0], place[1] + 20], width, TEXT);
    }

    const [from, to, level] = [12, 12 + step * perMetre, height - 12];
    stroke(pen, [[from, level - 5], [from, level], [to, level], [to, level - 5]], TEXT, 1.5);
    label(pen, metres(step), [from + 6, level - 10], "left", TEXT);
    label(pen, `${this.#earth ? "N" : "y"} ↑   95% ellipses${truths.length ? "   × truth" : ""}`, [10, 13], "left");
    if (tiles && this.#earth) label(pen, `Tiles: ${new URL(tiles).host}`, [width - 8, level], "right");
  }

  #drawTiles(pen, address, at, width, height) {
    const { x, y, scale } = this.#view;
    const zoom = Math.max(0, Math.min(Math.round(Math.log2(scale / TILE)), DEEPEST_TILES));
    const count = 2 ** zoom;
    const span = (middle, size) => ticks(Math.floor((middle - size / 2 / scale) * count), (middle + size / 2 / scale) * count, 1);
    for (const row of span(0.5 - y, height).filter((each) => each >= 0 && each < count)) {
      for (const column of span(0.5 + x, width)) {
        const tile = this.#tile(address.replaceAll("{z}", zoom).replaceAll("{x}", ((column % count) + count) % count).replaceAll("{y}", row));
        const corner = at([column / count - 0.5, 0.5 - row / count]);
        if (tile.complete && tile.naturalWidth) pen.drawImage(tile, ...corner, scale / count + 0.5, scale / count + 0.5);
      }
    }
    fill(pen, [[0, 0], [width, 0], [width, height], [0, height]], `${PAGE}a8`); // so that what lies over them stands out
  }

  #tile(address) {
    if (!this.#tiles.has(address)) {
      if (this.#tiles.size >= MOST_TILES) this.#tiles.delete(this.#tiles.keys().next().value);
      this.#tiles.set(address, Object.assign(new Image(), { referrerPolicy: "origin", onload: this.#redraw, src: address }));
    }
    return this.#tiles.get(address);
  }
}

/** A label that stays within the width. */
function named(pen, text, [x, y], width, colour) {
  const half = 3.3 * text.length + 4;
  const middle = x < 0 || x > width ? x : Math.max(half, Math.min(x, width - half));
  fill(pen, [[-half, -8], [half, -8], [half, 8], [-half, 8]].map(([a, b]) => [middle + a, y + b]), `${PAGE}c0`);
  label(pen, text, [middle, y], "center", colour, 600);
}

/** Only what has changed is set, so that a place can be selected and copied. */
function showFixes(fixes, unfixed) {
  const rows = fixes.map((fix) => {
    const axes = [..."xyz"].filter((axis) => `${axis}_m` in fix).map((axis) => `${axis} ${fix[`${axis}_m`].toFixed(2)}`);
    const place = axes.length ? axes : [fix.latitude_deg, fix.longitude_deg].map((each) => each.toFixed(5));
    const more = [`± ${metres(fix.std_m)}`, "frequency_hz" in fix && hertz(fix.frequency_hz), "speed_m_s" in fix && `${metres(fix.speed_m_s)}/s`];
    return [fixColour(fix.id), `Fix ${fix.id}`, place.join(", "), more.filter(Boolean).join(" · ")];
  });
  for (const message of new Set(unfixed.map((each) => each.message))) rows.push([MUTED, "No fix", "", message]);
  const list = document.getElementById("fixes");
  while (list.children.length > rows.length) list.lastChild.remove();
  rows.forEach(([colour, ...texts], index) => {
    const row = list.children[index] ?? list.appendChild(document.createElement("li"));
    texts.forEach((text, place) => {
      const cell = row.children[place] ?? row.appendChild(document.createElement("span"));
      if (cell.textContent !== text) cell.textContent = text;
    });
    row.firstChild.style.color = colour;
  });
}
