// The latest spectrum, tracks and truth, with ahead up: half a circle, or a whole compass rose.

import { around, radians } from "./directions.js";
import { signed } from "./format.js";
import { STEPS_PER_DB } from "./history.js";
import { LINE, PAGE, TEXT, badge, fill, label, stroke, surface, trackColour } from "./paint.js";

const SIGMAS = 3; // to each side of a track
const WIDE_DEG = 15; // a wedge that spreads further is fainter, so that it does not hide the rest

/** The centre and radius of a whole circle, with room for the labels around it. */
export const dial = (width, height) => [[width / 2, height / 2 + 2], Math.min(width / 2 - 38, height / 2 - 26)];

/** Labels every 30° from -`edge` to `edge`. With a heading, the points of the compass lie inside the rim. */
export function drawRim(pen, at, radius, { edge, heading }) {
  for (let angle = edge; angle >= -edge && angle > -180; angle -= 30) {
    const clearance = 18 + (edge > 90 ? 5 * Math.abs(Math.sin(radians(angle))) - 1 : Math.abs(angle) / 20);
    label(pen, angle === 180 ? "180°" : `${signed(angle)}°`, at(angle, radius + clearance));
  }
  if (edge <= 90 || heading === null) return;
  [..."NESW"].forEach((point, n) => {
    label(pen, point, at(90 * n - heading, radius - 12), "center", TEXT, n ? 400 : 700);
  });
}

export function drawPolar(canvas, history, { layers }) {
  const { pen, width, height } = surface(canvas);
  const { edge, latest: row } = history;
  const whole = edge > 90;
  const half = Math.min(width / 2 - 38, height - 34);
  const [centre, radius] = whole ? dial(width, height) : [[width / 2, (height + half) / 2 + 5], half];
  if (radius < 1) return;
  const at = around(centre);
  const arc = (from, to, distance) => Array.from({ length: 121 }, (_, n) => at(from + ((to - from) * n) / 120, distance));

  fill(pen, arc(-edge, edge, radius), PAGE);
  for (const share of [1 / 3, 2 / 3, 1]) stroke(pen, arc(-edge, edge, share * radius), LINE);
  for (let angle = -edge; angle <= edge; angle += 10) {
    stroke(pen, [at(angle, angle % 30 ? radius - 5 : 0), at(angle, radius)], LINE);
  }
  if (!row) return drawRim(pen, at, radius, history);

  const reach = (level) => (radius - 22) * (0.2 + (0.8 * level) / STEPS_PER_DB / history.rangeDb);
  const lobes = Array.from(row.levels, (level, n) => at((2 * edge * n) / (row.levels.length - 1) - edge, reach(level)));
  fill(pen, [centre, ...lobes], "#2680be55");
  stroke(pen, lobes, "#58b9e8", 1.25);
  const limit = (angle) => (whole ? angle : Math.max(-90, Math.min(angle, 90)));
  for (const track of row.tracks) {
    const { angle_deg: angle, elevation_deg: elevation = 0, std_deg: std, coasting } = track;
    const spread = Math.min((SIGMAS * std) / Math.cos(radians(elevation)), 180);
    const opacity = track.echo_of || (whole && spread > WIDE_DEG) ? "20" : "55";
    fill(pen, [centre, ...arc(limit(angle - spread), limit(angle + spread), radius)], trackColour(track) + opacity);
    stroke(pen, [centre, at(angle, radius)], trackColour(track), track.echo_of ? 0.75 : 1.5, coasting ? [4, 4] : []);
  }
  drawRim(pen, at, radius, history);
  for (const track of row.tracks) badge(pen, track, at(track.angle_deg, radius - (whole ? 30 : 20)));
  for (const { angle_deg: angle } of (layers.truth && row.truth) || []) {
    const tip = 260 / radius;
    fill(pen, [at(angle, radius + 1), at(angle - tip, radius + 9), at(angle + tip, radius + 9)], TEXT);
  }
  label(pen, `shaded ±${SIGMAS}σ`, [0, 8], "left");
  if (layers.truth && row.truth) label(pen, "▼ truth", [width, 8], "right");
}
