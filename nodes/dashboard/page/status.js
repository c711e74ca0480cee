// The stream's state, its health and problems, and the list of streams. Names and causes are only ever set as text.

import { NONE, count, duration } from "./format.js";

const element = (id) => document.getElementById(id);

export function showState(state, cause) {
  const word = state[0].toUpperCase() + state.slice(1);
  document.body.dataset.state = state;
  document.title = state === "live" ? "doastream" : `${word} · doastream`;
  // A screen reader speaks each time that this is set.
  if (element("state").textContent !== word) element("state").textContent = word;
  Object.assign(element("notice"), { hidden: !cause, textContent: `${word}: ${cause}` });
}

export function showHealth(health) {
  if (health.windows === undefined) return;
  const { windows, windows_per_s: rate, lost_windows: lost, lost_samples: samples, gap, solver } = health;
  const solves = Object.values(solver).reduce((sum, each) => sum + each, 0);
  const uncertified = solves - (solver.solved ?? 0);
  tile("rate", rate < 10 ? rate.toFixed(1) : count(rate), `${count(windows)} in all`);
  tile("latency", duration(health.latency_p50_s), `median; 99% in ${duration(health.latency_p99_s)}`);
  tile("losses", count(lost), `${count(samples)} samples lost`, lost > 0 || samples > 0);
  tile(
    "gap",
    gap === null ? NONE : gap === 0 ? "0" : gap.toExponential(1).replaceAll("-", "−"),
    uncertified ? `${count(uncertified)} uncertified` : solves ? "all certified" : "",
    uncertified > 0,
  );
}

function tile(id, figure, detail, unwell = false) {
  const [, first, second] = element(id).children;
  first.textContent = figure;
  second.textContent = detail;
  element(id).classList.toggle("unwell", unwell);
}

/** Current ones first. Only what has changed is set, so that a remedy can be selected and copied. */
export function showProblems(problems) {
  const list = element("problems");
  list.hidden = !problems.length;
  while (list.children.length > problems.length) list.lastChild.remove();
  [...problems].sort((a, b) => b.current - a.current).forEach(({ problem, message, windows, current }, at) => {
    const row = list.children[at] ?? list.appendChild(document.createElement("li"));
    const extent = `${count(windows)} window${windows === 1 ? "" : "s"}${current ? "" : ", earlier"}`;
    [problem, message, extent].forEach((text, place) => {
      const cell = row.children[place] ?? row.appendChild(document.createElement("span"));
      if (cell.textContent !== text) cell.textContent = text;
    });
    row.classList.toggle("current", current);
  });
}

let listed;

/** Touches the list only when it changes, as that would disturb one that is open. */
export function showStreams(streams, shown) {
  const text = ([name, state]) => (state === "live" || name === shown ? name : `${name} (${state})`);
  const listing = JSON.stringify([shown, streams.map(text)]);
  if (listing === listed) return;
  listed = listing;
  element("streams").replaceChildren(...streams.map((each) => new Option(text(each), each[0], false, each[0] === shown)));
  if (shown === null) element("streams").selectedIndex = -1;
}
