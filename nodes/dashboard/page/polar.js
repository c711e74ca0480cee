// The half plane before the array, with broadside up: the latest spectrum, tracks and truth.

import { signed } from "./format.js";
import { STEPS_PER_DB } from "./history.js";
import { LINE, PAGE, TEXT, badge, fill, label, stroke, surface, trackColour } from "./paint.js";

const SIGMAS = 3; // to each side of a track

export function drawPolar(canvas, history, { layers }) {
  const { pen, width, height } = surface(canvas);
  const radius = Math.min(width / 2 - 38, height - 34);
  if (radius < 1) return;
  const centre = [width / 2, (height + radius) / 2 + 5];
  const at = (angle, distance) => [
    centre[0] + distance * Math.sin((angle * Math.PI) / 180),
    centre[1] - distance * Math.cos((angle * Math.PI) / 180),
  ];
  const arc = (from, to, distance) => Array.from({ length: 61 }, (_, n) => at(from + ((to - from) * n) / 60, distance));

  fill(pen, arc(-90, 90, radius), PAGE);
  for (const share of [1 / 3, 2 / 3, 1]) stroke(pen, arc(-90, 90, share * radius), LINE);
  for (let angle = -90; angle <= 90; angle += 10) {
    stroke(pen, [at(angle, angle % 30 ? radius - 5 : 0), at(angle, radius)], LINE);
    if (angle % 30 === 0) label(pen, `${signed(angle)}°`, at(angle, radius + 18 + Math.abs(angle) / 20));
  }
  const row = history.latest;
  if (!row) return;

  const reach = (level) => (radius - 22) * (0.2 + (0.8 * level) / STEPS_PER_DB / history.rangeDb);
  const lobes = Array.from(row.levels, (level, n) => at((180 * n) / (row.levels.length - 1) - 90, reach(level)));
  fill(pen, [centre, ...lobes], "#2680be55");
  stroke(pen, lobes, "#58b9e8", 1.25);
  for (const { id, angle_deg: angle, std_deg: std, coasting } of row.tracks) {
    const wedge = arc(Math.max(angle - SIGMAS * std, -90), Math.min(angle + SIGMAS * std, 90), radius);
    fill(pen, [centre, ...wedge], `${trackColour(id)}55`);
    stroke(pen, [centre, at(angle, radius)], trackColour(id), 1.5, coasting ? [4, 4] : []);
  }
  for (const { id, angle_deg: angle } of row.tracks) badge(pen, id, at(angle, radius - 20));
  for (const { angle_deg: angle } of (layers.truth && row.truth) || []) {
    const half = 260 / radius;
    fill(pen, [at(angle, radius + 1), at(angle - half, radius + 9), at(angle + half, radius + 9)], TEXT);
  }
  label(pen, `shaded ±${SIGMAS}σ`, [0, 8], "left");
  if (layers.truth && row.truth) label(pen, "▼ truth", [width, 8], "right");
}
