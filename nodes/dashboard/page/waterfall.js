// The bearing-time record: angle across, the newest row on top.

import { pieces } from "./directions.js";
import { angleTicks, roundStep, signed, streamTime } from "./format.js";
import { GRID, MUTED, PAGE, TEXT, badge, clipped, label, shade, shaded, stroke, surface, trackColour } from "./paint.js";

export function drawWaterfall(canvas, history, { layers, inSeconds, growing }) {
  const { pen, width, height } = surface(canvas);
  const { edge } = history;
  const now = history.latest?.time ?? 0;
  const span = history.timeSpan(growing);
  const step = roundStep((span * 70) / height);
  const left = 10 + 6.5 * Math.max(streamTime(now, step, inSeconds).length, 4);
  const box = { left, top: 22, width: width - left - (edge > 90 ? 18 : 14), height: height - 64 };
  if (box.width < 1 || box.height < 1) return;
  const x = (angle) => box.left + ((angle + edge) / (2 * edge)) * box.width;
  const y = (time) => box.top + ((now - time) / span) * box.height;
  const bottom = box.top + box.height;

  pen.fillStyle = PAGE;
  pen.fillRect(box.left, box.top, box.width, box.height);
  if (history.latest) {
    const image = spectra(history, span, box.height); // whose first and last columns are centred on the edges
    pen.drawImage(image, 0.5, 0, image.width - 1, image.height, box.left, box.top, box.width, box.height);
  }
  for (const angle of angleTicks(-edge, edge, box.width, box.width > 640 ? 53 : 38)) {
    stroke(pen, [[x(angle), box.top], [x(angle), bottom]], GRID);
    label(pen, `${signed(angle)}°`, [x(angle), bottom + 12]);
  }
  if (!history.latest) return;
  for (let tick = Math.floor(now / step), n = 0; tick >= 0 && n < 50 && y(tick * step) <= bottom; tick--, n++) {
    stroke(pen, [[box.left, y(tick * step)], [x(edge), y(tick * step)]], GRID);
    label(pen, streamTime(tick * step, step, inSeconds), [box.left - 7, y(tick * step)], "right");
  }
  drawKey(pen, history, layers, box.left, x(edge), height - 7);

  clipped(pen, box, () => drawLayers(pen, history, layers, (point) => [x(point.angle_deg), y(point.time)]));
  for (const track of layers.tracks ? history.latest.tracks : []) badge(pen, track, [x(track.angle_deg), 10]);
}

function drawLayers(pen, history, layers, place) {
  const paths = (kind) => (layers[kind] ? history.paths(kind) : []).flatMap(({ points }) => pieces(points));
  for (const points of paths("tracks")) {
    stroke(pen, points.map(place), `${PAGE}b0`, 5.5);
    let from = 0;
    points.forEach((point, index) => {
      const next = points[index + 1];
      if (point.coasting === next?.coasting && point.echo_of === next.echo_of) return;
      const part = points.slice(from, index + 1).map(place);
      stroke(pen, part, trackColour(point), point.echo_of ? 1.25 : 3, point.coasting ? [3, 3] : []);
      from = index;
    });
  }
  for (const points of paths("truth")) {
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
  return shaded(levels, columns, history.rangeDb);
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
