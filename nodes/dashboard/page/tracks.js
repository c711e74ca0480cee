// The table of the latest tracks.

import { NONE, signed } from "./format.js";
import { trackColour } from "./paint.js";

const NEAR_DEG = 5;
const COLUMNS = ["angle", "std", "compass", "rate", "snr", "simulated"];

export function showTracks(row, inSeconds) {
  const tracks = [...(row?.tracks ?? [])].sort((a, b) => a.id - b.id);
  const body = document.querySelector("#tracks tbody");
  while (body.rows.length > tracks.length) body.deleteRow(-1);
  while (body.rows.length < tracks.length) {
    const line = body.insertRow();
    line.append(document.createElement("th"));
    for (const name of COLUMNS) line.insertCell().className = name;
  }
  tracks.forEach((track, index) => {
    const line = body.rows[index];
    line.className = line.title = track.coasting ? "coasting" : "";
    line.cells[0].style.color = trackColour(track.id);
    cells(track, row, inSeconds).forEach((text, column) => (line.cells[column].textContent = text));
  });
  document.getElementById("rate-heading").textContent = inSeconds ? "°/s" : "°/sample";
  document.getElementById("no-tracks").hidden = tracks.length > 0;
  document.body.classList.toggle("has-truth", Boolean(row?.truth));
  document.body.classList.toggle("has-compass", tracks.some((track) => "bearing_deg" in track));
}

function cells(track, row, inSeconds) {
  const detection = !track.coasting && nearest(row.detections, track);
  const source = nearest(row.truth ?? [], track);
  return [
    track.id,
    `${signed(track.angle_deg, 2)}°`,
    `${track.std_deg.toFixed(track.std_deg < 0.01 ? 3 : 2)}°`,
    `${track.bearing_deg?.toFixed(1)}°`,
    inSeconds ? signed(track.rate_deg_s, 1) : track.rate_deg_s.toExponential(0).replaceAll("-", "−"),
    detection ? `${Math.round(detection.snr_db)} dB`.replace("-", "−") : NONE,
    source ? `${signed(track.angle_deg - source.angle_deg, 2)}°` : NONE,
  ];
}

function nearest(sources, track) {
  const distance = (source) => Math.abs(source.angle_deg - track.angle_deg);
  return sources.filter((source) => distance(source) <= NEAR_DEG).sort((a, b) => distance(a) - distance(b))[0];
}
