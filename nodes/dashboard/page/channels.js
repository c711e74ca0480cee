// A scan's tracks: direction against frequency, each as a bar as wide as its channel.

import { angleTicks, hertzUnit, roundStep, signed, ticks } from "./format.js";
import { channelEdges } from "./history.js";
import { GRID, PAGE, TEXT, label, stroke, surface, trackColour } from "./paint.js";

const LEAST_BAR = 5; // pixels

export function drawChannels(canvas, history, { layers }) {
  const { pen, width, height } = surface(canvas);
  if (!history.band || Math.min(width, height) < 100) return;
  const { edge, heading, latest } = history;
  const margin = Math.max(0.05 * (history.band[1] - history.band[0]), 1);
  const [low, high] = [history.band[0] - margin, history.band[1] + margin];
  const box = { left: 42, top: 22, width: width - 64, height: height - 44 };
  // A whole circle with a heading shows the compass, with north at both ends.
  const compass = edge > 90 && heading !== null;
  const [least, most] = compass ? [0, 360] : [-edge, edge];
  const x = (hertz) => box.left + ((hertz - low) / (high - low)) * box.width;
  const y = (angle) => box.top + ((most - angle) / (most - least)) * box.height;
  const level = ({ angle_deg: angle, bearing_deg: bearing }) => y(compass ? bearing ?? (angle + heading + 360) % 360 : angle);
  document.getElementById("channels-heading").textContent = `Frequency and ${compass ? "bearing" : "angle"}`;

  pen.fillStyle = PAGE;
  pen.fillRect(box.left, box.top, box.width, box.height);
  for (const angle of angleTicks(least, most, box.height, 28)) {
    stroke(pen, [[x(low), y(angle)], [x(high), y(angle)]], GRID);
    label(pen, `${compass ? angle : signed(angle)}°`, [box.left - 7, y(angle)], "right");
  }
  const [unit, name] = hertzUnit(Math.max(-low, high));
  const step = roundStep((60 * (high - low)) / box.width);
  const digits = Math.min(Math.max(-Math.floor(Math.log10(step / unit) + 1e-9), 0), 9);
  for (const hertz of ticks(low, high, step)) {
    stroke(pen, [[x(hertz), y(least)], [x(hertz), y(most)]], GRID);
    label(pen, (hertz / unit).toFixed(digits).replace("-", "−"), [x(hertz), y(least) + 12]);
  }
  label(pen, `${compass ? "compass bearing" : "angle from ahead"} against ${name}; ended in grey`, [box.left, 8], "left");

  const bar = (source, colour, thickness) => {
    const [from, to] = channelEdges(source).map(x);
    const [middle, half] = [(from + to) / 2, Math.max(to - from, LEAST_BAR) / 2];
    stroke(pen, [[middle - half, level(source)], [middle + half, level(source)]], colour, thickness);
  };
  const lastSeen = new Map();
  for (const row of history.rows) for (const track of row.tracks) lastSeen.set(track.id, track);
  for (const track of latest.tracks) lastSeen.delete(track.id);
  for (const track of layers.tracks ? lastSeen.values() : []) bar(track, `${TEXT}50`, 4);
  for (const track of layers.tracks ? latest.tracks : []) {
    const at = level(track);
    bar(track, trackColour(track) + (track.coasting ? "80" : ""), track.echo_of ? 2 : 5);
    label(pen, track.id, [x(track.frequency_hz), at + (at < box.top + 18 ? 12 : -10)], "center", trackColour(track), track.echo_of ? 400 : 700);
  }
  for (const detection of layers.detections ? latest.detections : []) bar(detection, TEXT, 1);
}
