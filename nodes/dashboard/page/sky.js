// The latest spectrum in both angles, with each track and its recent path.
// Half the sphere or less is a dome, seen from above. Anything else is a map of elevation against angle.

import { around, pieces } from "./directions.js";
import { angleTicks, signed, ticks } from "./format.js";
import { GRID, LINE, PAGE, TEXT, badge, clipped, label, ring, shaded, stroke, surface, trackColour } from "./paint.js";
import { dial, drawRim } from "./polar.js";

const TRAIL_ROWS = 100;
const DOME_PIXELS = 200; // across the image that is stretched over it

export const isDome = ({ edge, sky }) => edge > 90 && (sky.low >= 0 || sky.high <= 0);

export function drawSky(canvas, history, { layers }) {
  const { pen, width, height } = surface(canvas);
  if (!history.sky || Math.min(width, height) < 100) return;
  const { place, cut } = (isDome(history) ? drawDome : drawMap)(pen, width, height, history);
  const { tracks, detections, truth } = history.latest;
  for (const { id, points } of layers.tracks ? history.paths("tracks", TRAIL_ROWS) : []) {
    if (!tracks.some((track) => track.id === id)) continue;
    for (const part of cut(points)) stroke(pen, part.map(place), `${trackColour(points.at(-1))}b0`, points.at(-1).echo_of ? 1 : 2);
  }
  for (const each of layers.detections ? detections : []) ring(pen, place(each), 1, TEXT, 2);
  for (const [x, y] of ((layers.truth && truth) || []).map(place)) {
    stroke(pen, [[x - 4, y], [x + 4, y]], TEXT, 1.25);
    stroke(pen, [[x, y - 4], [x, y + 4]], TEXT, 1.25);
  }
  for (const track of layers.tracks ? tracks : []) {
    const [x, y] = place(track);
    ring(pen, [x, y], 7, PAGE, 4);
    ring(pen, [x, y], 7, trackColour(track), track.echo_of ? 1 : 2, track.coasting ? [3, 3] : []);
    badge(pen, track, [x, y + (y < 40 ? 19 : -19)]);
  }
  if (layers.truth && truth) label(pen, "+ truth", [width, 8], "right");
}

/** The pole is at the centre, and elevation falls evenly to the rim. */
function drawDome(pen, width, height, history) {
  const { sky } = history;
  const [centre, radius] = dial(width, height);
  const [pole, rim] = sky.low >= 0 ? [90, sky.low] : [-90, sky.high];
  const at = around(centre);
  const distance = (elevation) => (radius * (pole - elevation)) / (pole - rim);

  const middle = (DOME_PIXELS - 1) / 2;
  const levels = new Int16Array(DOME_PIXELS ** 2).map((_, n) => {
    const [x, y] = [(n % DOME_PIXELS) - middle, middle - Math.floor(n / DOME_PIXELS)];
    const share = Math.hypot(x, y) / (middle + 0.5);
    const elevation = pole + share * (rim - pole);
    if (elevation < sky.low || elevation > sky.high) return -1;
    return levelAt(sky, Math.atan2(x, y) / (2 * Math.PI) + 0.5, (elevation - sky.low) / (sky.high - sky.low));
  });
  pen.drawImage(shaded(levels, DOME_PIXELS, sky.rangeDb), centre[0] - radius, centre[1] - radius, 2 * radius, 2 * radius);

  ring(pen, centre, radius, LINE, 2);
  for (const angle of ticks(-150, 180, 30)) stroke(pen, [centre, at(angle, radius)], GRID);
  for (const elevation of ticks(sky.low, sky.high, Math.abs(pole - rim) > 50 ? 30 : 10)) {
    if (elevation === pole || elevation === rim) continue;
    ring(pen, centre, distance(elevation), GRID);
    label(pen, `${signed(elevation)}°`, at(-165, distance(elevation)));
  }
  drawRim(pen, at, radius, history);
  return { place: (source) => at(source.angle_deg, distance(source.elevation_deg)), cut: (points) => [points] };
}

/** Interpolated at shares, from 0 to 1, of the angles and of the elevations. */
function levelAt({ levels, rows }, across, up) {
  const columns = levels.length / rows;
  const [x, y] = [across * (columns - 1), up * (rows - 1)];
  const [column, row] = [Math.min(Math.floor(x), columns - 2), Math.min(Math.floor(y), rows - 2)];
  const along = (at) => levels[at] + (x - column) * (levels[at + 1] - levels[at]);
  const below = along(row * columns + column);
  return Math.round(below + (y - row) * (along((row + 1) * columns + column) - below));
}

function drawMap(pen, width, height, history) {
  const { sky, edge } = history;
  const box = { left: 36, top: 22, width: width - 54, height: height - 44 };
  const x = (angle) => box.left + ((Math.max(-edge, Math.min(angle, edge)) + edge) / (2 * edge)) * box.width;
  const y = (elevation) => box.top + ((sky.high - elevation) / (sky.high - sky.low)) * box.height;

  const image = shaded(sky.levels, sky.levels.length / sky.rows, sky.rangeDb);
  clipped(pen, box, () => {
    pen.scale(1, -1); // its first row is the lowest
    pen.drawImage(image, 0.5, 0.5, image.width - 1, image.height - 1, box.left, -y(sky.low), box.width, box.height);
  });
  for (const angle of angleTicks(-edge, edge, box.width, box.width > 640 ? 53 : 38)) {
    stroke(pen, [[x(angle), y(sky.low)], [x(angle), y(sky.high)]], GRID);
    label(pen, `${signed(angle)}°`, [x(angle), y(sky.low) + 12]);
  }
  const narrow = sky.high - sky.low < 30;
  for (const elevation of narrow ? [sky.low, sky.high] : angleTicks(sky.low, sky.high, box.height, 28)) {
    stroke(pen, [[x(-edge), y(elevation)], [x(edge), y(elevation)]], GRID);
    label(pen, `${signed(elevation)}°`, [box.left - 7, y(elevation)], "right");
  }
  label(pen, "elevation against angle", [box.left, 8], "left");
  return { place: (source) => [x(source.angle_deg), y(source.elevation_deg)], cut: pieces };
}
