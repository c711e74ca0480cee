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

/** A time in a stream, to within `step`. With no sample rate, time is counted in samples. */
export function streamTime(time, step, inSeconds) {
  if (!inSeconds) return count(time);
  const digits = Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 9);
  const rounded = Number(time.toFixed(digits));
  if (rounded < 600) return `${rounded.toFixed(digits)} s`;
  const two = (value, places = 0) => (value < 10 ? "0" : "") + value.toFixed(places);
  return `${Math.floor(rounded / 3600)}:${two(Math.floor(rounded / 60) % 60)}:${two(rounded % 60, digits)}`;
}
