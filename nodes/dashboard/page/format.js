// Numbers as people read them.

export const NONE = "–";

export function signed(value, digits = 0) {
  const text = Math.abs(value).toFixed(digits);
  return Number(text) === 0 ? text : (value < 0 ? "−" : "+") + text;
}

export const count = (value) => Math.round(value).toLocaleString("en");

export function duration(seconds) {
  if (seconds == null) return NONE;
  return seconds >= 1 ? `${seconds.toFixed(1)} s` : `${(1000 * seconds).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
}

/** The largest unit, up to megahertz, of which a frequency holds one, and its name. */
export const hertzUnit = (hertz) => [[1e6, "MHz"], [1e3, "kHz"]].find(([unit]) => Math.abs(hertz) >= unit) ?? [1, "Hz"];

export function hertz(value) {
  const [unit, name] = hertzUnit(value);
  return `${(value / unit).toFixed(unit > 1e3 ? 3 : 1)} ${name}`;
}

/** To so many figures. */
export function metres(value, figures = 2) {
  const rounded = Number(value.toPrecision(figures));
  return rounded >= 1000 ? `${rounded / 1000} km` : `${rounded} m`;
}

/** The least of 1, 2 and 5 times a power of ten that is at least `rough`. */
export function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
}

/** The multiples of `step` from `low` to `high`. */
export function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

/** Multiples of a round angle, at least `room` pixels apart where `length` pixels span them all. */
export function angleTicks(low, high, length, room) {
  const step = [15, 30, 45, 60].find((each) => (each * length) / (high - low) >= room) ?? 90;
  return ticks(low, high, step);
}

/** A time in a stream, to within `step`. With no sample rate, time is counted in samples. */
export function streamTime(time, step, inSeconds) {
  if (!inSeconds) return count(time);
  const digits = Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 9);
  const rounded = Number(time.toFixed(digits));
  if (rounded < 600) return `${rounded.toFixed(digits)} s`;
  const two = (value, places = 0) => (value < 10 ? "0" : "") + value.toFixed(places);
  return `${Math.floor(rounded / 3600)}:${two(Math.floor(rounded / 60) % 60)}:${two(rounded % 60, digits)}`;
}
