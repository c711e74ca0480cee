// The colours and strokes that the plots share.

import { STEPS_PER_DB } from "./history.js";

const style = getComputedStyle(document.documentElement);
export const [PAGE, LINE, TEXT, MUTED] = ["page", "line", "text", "muted"].map((name) =>
  style.getPropertyValue(`--${name}`),
);

export const GRID = "#ffffff14";

// The spectrum keeps to blues, so that these stand out on it.
const TRACKS = ["#ffb547", "#ff7eb6", "#8ce563", "#c4a1ff", "#ff8160", "#f4ea6a", "#5fe8c5", "#e7b99a"];
const SHADES = [[8, 13, 26], [17, 38, 82], [24, 76, 142], [38, 128, 190], [116, 196, 232]];

/** An echo has its source's. */
export const trackColour = ({ id, echo_of: source = id }) => TRACKS.at((source - 1) % TRACKS.length);

/** [red, green, blue, alpha] for a level from 0 to 1. */
export function shade(level) {
  const place = Math.min(level, 1) ** 0.8 * (SHADES.length - 1);
  const index = Math.min(Math.floor(place), SHADES.length - 2);
  const mix = (low, channel) => low + (place - index) * (SHADES[index + 1][channel] - low);
  return [...SHADES[index].map(mix), 255];
}

const bitmap = document.createElement("canvas");

/** An image of `levels`, line after line, until the next call. A negative level is left clear. */
export function shaded(levels, columns, rangeDb) {
  const shades = Array.from({ length: 256 }, (_, level) => shade(level / STEPS_PER_DB / rangeDb));
  const colours = new Uint32Array(Uint8ClampedArray.from(shades.flat()).buffer);
  const image = new ImageData(columns, levels.length / columns);
  const pixels = new Uint32Array(image.data.buffer);
  for (let at = 0; at < levels.length; at++) if (levels[at] >= 0) pixels[at] = colours[levels[at]];
  Object.assign(bitmap, { width: image.width, height: image.height }).getContext("2d").putImageData(image, 0, 0);
  return bitmap;
}

/** Calls `draw`, of which only what lies in the box shows. */
export function clipped(pen, box, draw) {
  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  draw();
  pen.restore();
}

/** A cleared context that draws in CSS pixels at the screen's full resolution, and its size. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixels = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return { pen, width, height };
}

function trace(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
}

export function stroke(pen, points, colour, width = 1, dashes = []) {
  trace(pen, points);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dashes);
  pen.stroke();
}

export function fill(pen, points, colour) {
  trace(pen, points);
  pen.fillStyle = colour;
  pen.fill();
}

export function ring(pen, [x, y], radius, colour, width = 1, dashes = []) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dashes);
  pen.stroke();
}

export function label(pen, text, [x, y], align = "center", colour = MUTED, weight = 400) {
  Object.assign(pen, { font: `${weight} 11px ${style.fontFamily}`, textAlign: align, fillStyle: colour });
  pen.fillText(text, x, y);
}

/** A track's id on its colour. An echo's is hollow. */
export function badge(pen, track, [x, y]) {
  const { id, echo_of: source } = track;
  const width = 11 + 7 * String(id).length;
  pen.beginPath();
  pen.roundRect(x - width / 2, y - 9, width, 18, 9);
  Object.assign(pen, { fillStyle: source ? PAGE : trackColour(track), strokeStyle: trackColour(track), lineWidth: 1 });
  pen.fill();
  pen.setLineDash([]);
  if (source) pen.stroke();
  label(pen, id, [x, y + 0.5], "center", source ? trackColour(track) : PAGE, source ? 400 : 700);
}
