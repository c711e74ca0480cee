// The table of the latest tracks.

import { apart, wrapped } from "./directions.js";
import { NONE, hertzUnit, metres, signed } from "./format.js";
import { trackColour } from "./paint.js";

const NEAR_DEG = 5;
const COLUMNS = ["frequency", "angle", "elevation", "std", "compass", "range", "speed", "rate", "snr", "simulated"];

export function showTracks({ latest: row, band }, inSeconds) {
  const source = (track) => track.echo_of ?? track.id;
  const tracks = [...(row?.tracks ?? [])].sort((a, b) => source(a) - source(b) || !!a.echo_of - !!b.echo_of || a.id - b.id);
  const [unit, unitName] = hertzUnit(band ? Math.max(-band[0], band[1]) : 0);
  const body = document.querySelector("#tracks tbody");
  while (body.rows.length > tracks.length) body.deleteRow(-1);
  while (body.rows.length < tracks.length) {
    const line = body.insertRow();
    line.append(document.createElement("th"));
    for (const name of COLUMNS) line.insertCell().className = name;
  }
  tracks.forEach((track, index) => {
    const line = body.rows[index];
    line.classList.toggle("coasting", track.coasting);
    line.classList.toggle("echo", Boolean(track.echo_of));
    line.title = [track.echo_of && `echo of ${track.echo_of}`, track.coasting && "coasting"].filter(Boolean).join(", ");
    line.cells[0].style.color = trackColour(track);
    cells(track, row, inSeconds, unit).forEach((text, column) => (line.cells[column].textContent = text));
  });
  document.getElementById("rate-heading").textContent = inSeconds ? "°/s" : "°/sample";
  document.getElementById("frequency-heading").textContent = unitName;
  document.getElementById("no-tracks").hidden = tracks.length > 0;
  document.body.classList.toggle("has-truth", Boolean(row?.truth));
  document.body.classList.toggle("has-compass", tracks.some((track) => "bearing_deg" in track));
  document.body.classList.toggle("has-range", tracks.some((track) => "range_m" in track || "beyond_m" in track));
  document.body.classList.toggle("has-speed", tracks.some((track) => "speed_m_s" in track));
}

function cells(track, row, inSeconds, unit) {
  const detection = !track.coasting && nearest(row.detections, track);
  const source = nearest(row.truth ?? [], track);
  return [
    track.echo_of ? `${track.id} echo` : track.id,
    "frequency_hz" in track ? (track.frequency_hz / unit).toFixed(unit > 1e3 ? 3 : 1).replace("-", "−") : NONE,
    `${signed(track.angle_deg, 2)}°`,
    "elevation_deg" in track ? `${signed(track.elevation_deg, 1)}°` : NONE,
    `${track.std_deg.toFixed(track.std_deg < 0.01 ? 3 : 2)}°`,
    "bearing_deg" in track ? `${track.bearing_deg.toFixed(1)}°` : NONE,
    "range_m" in track ? metres(track.range_m, 3) : "beyond_m" in track ? `> ${metres(track.beyond_m)}` : NONE,
    "speed_m_s" in track ? Number(track.speed_m_s.toPrecision(3)) : NONE,
    inSeconds ? signed(track.rate_deg_s, 1) : track.rate_deg_s.toExponential(0).replaceAll("-", "−"),
    detection ? `${Math.round(detection.snr_db)} dB`.replace("-", "−") : NONE,
    source ? `${error(track, source)}°` : NONE,
  ];
}

/** Along a great circle. A line's has a sign. */
function error(track, source) {
  return "elevation_deg" in track ? apart(track, source).toFixed(2) : signed(wrapped(track.angle_deg - source.angle_deg), 2);
}

/** In a scan, of those on the track's channel. */
function nearest(sources, track) {
  const elsewhere = (source) => Math.abs(source.frequency_hz - track.frequency_hz) > track.bandwidth_hz / 2;
  const near = sources.filter((source) => apart(source, track) <= NEAR_DEG && !elsewhere(source));
  return near.sort((a, b) => apart(a, track) - apart(b, track))[0];
}
