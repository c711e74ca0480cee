// Joins the connection to the views. However much news comes, they are drawn once a frame at most.

import { drawChannels } from "./channels.js";
import { connection } from "./connection.js";
import { streamTime } from "./format.js";
import { History } from "./history.js";
import { Chart } from "./map.js";
import { drawPolar } from "./polar.js";
import { drawSky, isDome } from "./sky.js";
import { showHealth, showProblems, showState, showStreams } from "./status.js";
import { showTracks } from "./tracks.js";
import { drawWaterfall } from "./waterfall.js";

const IDS = ["waterfall", "polar", "sky", "channels", "streams", "time"];
const [waterfall, polar, sky, channels, streams, time] = IDS.map((id) => document.getElementById(id));
const switches = [...document.querySelectorAll(".layers input")];
let history = new History();
const chart = new Chart(document.getElementById("map"), redraw);
let tiles = null;
let inSeconds = true;
let over = false;
let frame = null;

/** Tells the style sheet which panels this stream has. */
function arrange() {
  const has = { rose: history.edge > 90, sky: history.sky, dome: history.sky && isDome(history), channels: history.band };
  for (const [name, it] of Object.entries(has)) document.body.classList.toggle(`has-${name}`, Boolean(it));
}

function redraw() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    const layers = Object.fromEntries(switches.map((each) => [each.name, each.checked]));
    arrange();
    chart.draw({ tiles, layers });
    drawWaterfall(waterfall, history, { layers, inSeconds, growing: !over });
    drawPolar(polar, history, { layers });
    drawSky(sky, history, { layers });
    drawChannels(channels, history, { layers });
  });
}

function onNews({ reset, rows, view, status, stream, streams: all, map, setup }) {
  if (setup) {
    tiles = setup.tiles;
    document.body.classList.toggle("only-map", setup.only_map);
  }
  if (map) {
    document.body.classList.add("has-map");
    chart.take(map);
  }
  if (reset) history = new History();
  if (rows) history.add(rows, view);
  if (status) {
    over = status.state === "ended" || status.state === "failed";
    inSeconds = status.sample_rate_hz !== null || !status.windows;
    showState(status.state, status.cause);
    showHealth(status);
    showProblems(status.problems ?? []);
    showStreams(all, stream);
    showTracks(history, inSeconds);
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
const resizing = new ResizeObserver(redraw);
for (const canvas of document.querySelectorAll("canvas")) resizing.observe(canvas);
connect(new URLSearchParams(location.search).get("stream"));
