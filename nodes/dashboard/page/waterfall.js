// The bearing-time record: angle across, the newest row on top.

import { signed, streamTime } from "./format.js";
import { STEPS_PER_DB } from "./history.js";
import { MUTED, PAGE, TEXT, badge, label, shade, stroke, surface, trackColour } from "./paint.js";

const GRID = "#ffffff14";
const bitmap = document.createElement("canvas");

export function drawWaterfall(canvas, history, { layers, inSeconds, growing }) {
  const { pen, width, height } = surface(canvas);
  const now = history.latest?.time ?? 0;
  const span = history.timeSpan(growing);
  const step = roundStep((span * 70) / height);
  const left = 10 + 6.5 * Math.max(streamTime(now, step, inSeconds).length, 4);
  const box = { left, top: 22, width: width - left - 14, height: height - 64 };
  if (box.width < 1 || box.height < 1) return;
  const x = (angle) => box.left + ((angle + 90) / 180) * box.width;
  const y = (time) => box.top + ((now - time) / span) * box.height;
  const bottom = box.top + box.height;

  pen.fillStyle = PAGE;
  pen.fillRect(box.left, box.top, box.width, box.height);
  if (history.latest) pen.drawImage(spectra(history, span, box.height), box.left, box.top, box.width, box.height);
  for (let angle = -90; angle <= 90; angle += box.width > 640 ? 15 : 30) {
    stroke(pen, [[x(angle), box.top], [x(angle), bottom]], GRID);
    label(pen, `${signed(angle)}°`, [x(angle), bottom + 12]);
  }
  if (!history.latest) return;
  for (let tick = Math.floor(now / step), n = 0; tick >= 0 && n < 50 && y(tick * step) <= bottom; tick--, n++) {
    stroke(pen, [[box.left, y(tick * step)], [x(90), y(tick * step)]], GRID);
    label(pen, streamTime(tick * step, step, inSeconds), [box.left - 7, y(tick * step)], "right");
  }
  drawKey(pen, history, layers, box.left, x(90), height - 7);

  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  drawLayers(pen, history, layers, (point) => [x(point.angle_deg), y(point.time)]);
  pen.restore();
  for (const track of layers.tracks ? history.latest.tracks : []) badge(pen, track.id, [x(track.angle_deg), 10]);
}

function drawLayers(pen, history, layers, place) {
  for (const { id, points } of layers.tracks ? history.paths("tracks") : []) {
    stroke(pen, points.map(place), `${PAGE}b0`, 5.5);
    let from = 0;
    points.forEach((point, index) => {
      if (point.coasting === points[index + 1]?.coasting) return;
      stroke(pen, points.slice(from, index + 1).map(place), trackColour(id), 3, point.coasting ? [3, 3] : []);
      from = index;
    });
  }
  for (const { points } of layers.truth ? history.paths("truth") : []) {
    stroke(pen, points.map(place), TEXT, 1.25, [5, 7]);
  }
  pen.fillStyle = `${TEXT}c0`;
  for (const { time, detections } of layers.detections ? history.rows : []) {
    for (const { angle_deg } of detections) {
      const [x, y] = place({ time, angle_deg });
      pen.fillRect(x - 1, y - 1, 2, 2);
    }
  }
}

/** One pixel for each angle and line of the screen. Where rows share a line, the strongest level shows. */
function spectra(history, span, height) {
  const { rows, latest } = history;
  const [columns, lines] = [latest.levels.length, Math.ceil(height)];
  const levels = new Int16Array(columns * lines).fill(-1);
  const lineOf = (time) => Math.floor(((latest.time - time) / span) * lines);
  rows.forEach((row, index) => {
    const first = lineOf(row.time);
    const end = lineOf(history.continues(index) ? rows[index - 1].time : row.time - history.step);
    for (let line = first; line < Math.min(Math.max(end, first + 1), lines); line++) {
      for (let column = 0, at = line * columns; column < columns; column++, at++) {
        if (row.levels[column] > levels[at]) levels[at] = row.levels[column];
      }
    }
  });
  const shades = Array.from({ length: 256 }, (_, level) => shade(level / STEPS_PER_DB / history.rangeDb));
  const colours = new Uint32Array(Uint8ClampedArray.from(shades.flat()).buffer);
  const image = new ImageData(columns, lines);
  const pixels = new Uint32Array(image.data.buffer);
  for (let at = 0; at < levels.length; at++) if (levels[at] >= 0) pixels[at] = colours[levels[at]];
  Object.assign(bitmap, { width: columns, height: lines }).getContext("2d").putImageData(image, 0, 0);
  return bitmap;
}

function drawKey(pen, history, layers, left, right, y) {
  const scale = pen.createLinearGradient(left + 12, 0, left + 72, 0);
  for (const level of [0, 0.25, 0.5, 0.75, 1]) scale.addColorStop(level, `rgb(${shade(level).slice(0, 3)})`);
  label(pen, "0", [left, y], "left");
  stroke(pen, [[left + 12, y], [left + 72, y]], scale, 8);
  label(pen, `${history.rangeDb} dB over the floor`, [left + 78, y], "left");
  if (layers.truth && history.latest.truth) {
    stroke(pen, [[right - 58, y], [right - 34, y]], MUTED, 1.25, [5, 4]);
    label(pen, "truth", [right, y], "right");
  }
}

/** The least of 1, 2 and 5 times a power of ten that is at least `rough`. */
function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
}
