// Angles, which run clockwise from ahead and wrap at ±180°, and elevations.

export const radians = (degrees) => (degrees * Math.PI) / 180;

export const wrapped = (angle) => angle - 360 * Math.ceil(angle / 360 - 0.5);

/** The great-circle distance between two sources, in degrees. */
export function apart(a, b) {
  const [first, second] = [a, b].map((source) => radians(source.elevation_deg ?? 0));
  const half = (angle) => Math.sin(angle / 2) ** 2;
  const chord = half(first - second) + Math.cos(first) * Math.cos(second) * half(radians(a.angle_deg - b.angle_deg));
  return (360 / Math.PI) * Math.asin(Math.min(Math.sqrt(chord), 1));
}

/** A function from an angle and a distance to a place on the screen, with ahead up. */
export const around = ([x, y]) => (angle, distance) => [
  x + distance * Math.sin(radians(angle)),
  y - distance * Math.cos(radians(angle)),
];

// A source has passed overhead if its angle changes by more than this in one step, or by a tenth of it near a pole.
const LEAP_DEG = 90;
const POLAR_DEG = 85;

/** A path in the pieces that an axis of angle needs. One that wraps runs off one edge and on at the other. */
export function pieces(points) {
  const parts = [[]];
  points.forEach((point, index) => {
    const before = points[index - 1];
    if (before && "elevation_deg" in point) {
      const turn = wrapped(point.angle_deg - before.angle_deg);
      if (Math.abs(turn) > LEAP_DEG / (Math.abs(point.elevation_deg) > POLAR_DEG ? 10 : 1)) parts.push([]);
      else if (Math.abs(point.angle_deg - before.angle_deg) > 180) {
        parts.at(-1).push({ ...point, angle_deg: before.angle_deg + turn });
        parts.push([{ ...before, angle_deg: point.angle_deg - turn }]);
      }
    }
    parts.at(-1).push(point);
  });
  return parts;
}
