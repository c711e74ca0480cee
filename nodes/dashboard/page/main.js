// Joins the connection to the views. However much news comes, they are drawn once a frame at most.

import { connection } from "./connection.js";
import { streamTime } from "./format.js";
import { History } from "./history.js";
import { drawPolar } from "./polar.js";
import { showHealth, showProblems, showState, showStreams } from "./status.js";
import { showTracks } from "./tracks.js";
import { drawWaterfall } from "./waterfall.js";

const [waterfall, polar, streams, time] = ["waterfall", "polar", "streams", "time"].map((id) =>
  document.getElementById(id),
);
const switches = [...document.querySelectorAll(".layers input")];
let history = new History();
let inSeconds = true;
let over = false;
let frame = null;

function redraw() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    const layers = Object.fromEntries(switches.map((each) => [each.name, each.checked]));
    drawWaterfall(waterfall, history, { layers, inSeconds, growing: !over });
    drawPolar(polar, history, { layers });
  });
}

function onNews({ reset, rows, status, stream, streams: all }) {
  if (reset) history = new History();
  if (rows) history.add(rows);
  if (status) {
    over = status.state === "ended" || status.state === "failed";
    inSeconds = status.sample_rate_hz !== null || !status.windows;
    showState(status.state, status.cause);
    showHealth(status);
    showProblems(status.problems ?? []);
    showStreams(all, stream);
    showTracks(history.latest, inSeconds);
    const when = history.latest && streamTime(history.latest.time, history.step, inSeconds);
    time.textContent = when ? (inSeconds ? when : `sample ${when}`) : "";
  }
  redraw();
}

function onLost() {
  if (!over) showState("stale", "the dashboard's server does not answer; reconnecting");
}

const connect = connection(onNews, onLost);
streams.addEventListener("change", () => {
  window.history.replaceState(null, "", `?${new URLSearchParams({ stream: streams.value })}`);
  connect(streams.value);
});
for (const each of switches) each.addEventListener("change", redraw);
new ResizeObserver(redraw).observe(waterfall);
connect(new URLSearchParams(location.search).get("stream"));
