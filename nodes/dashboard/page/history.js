// The rows of the waterfall, oldest first: each is one window's spectrum, tracks and truth.

const ROWS = 600;
const FEWEST_ROWS = 200; // that the time axis has room for
const GAP_STEPS = 3;
const LEAST_RANGE_DB = 10;

export const STEPS_PER_DB = 4;

const bytes = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

const extent = (values) => (values.length ? [Math.min(...values), Math.max(...values)] : null);

export const channelEdges = ({ frequency_hz: centre, bandwidth_hz: width = 0 }) => [centre - width / 2, centre + width / 2];

export class History {
  rows = [];
  step = 0; // the usual time between rows
  span = 1; // of the time axis
  rangeDb = LEAST_RANGE_DB; // of the colour scale
  edge = 90; // angles run from its negative to it
  heading = null; // the compass bearing of 0°
  sky = null; // the latest spectrum in two angles: {low, high, rows, levels, rangeDb}
  band = null; // in a scan, the lowest and highest frequency of the tracks in these rows

  get latest() {
    return this.rows.at(-1);
  }

  add(rows, { edge, heading, sky }) {
    if (sky) {
      sky.levels = bytes(sky.levels);
      sky.rangeDb = Math.max(LEAST_RANGE_DB, sky.levels.reduce((a, b) => Math.max(a, b)) / STEPS_PER_DB);
    }
    Object.assign(this, { edge, heading, sky });
    for (const row of rows) {
      row.levels = bytes(row.levels);
      row.peakDb = Math.max(...row.levels) / STEPS_PER_DB;
      row.band = extent(row.tracks.filter((track) => "frequency_hz" in track).flatMap(channelEdges));
    }
    const kept = (this.rows = this.rows.concat(rows).slice(-ROWS));
    const steps = Float64Array.from(kept.slice(1), (row, index) => row.time - kept[index].time).sort();
    this.step = steps[steps.length >> 1] ?? 0.05;
    this.rangeDb = Math.max(LEAST_RANGE_DB, 5 * Math.ceil(Math.max(...kept.map((row) => row.peakDb)) / 5));
    this.band = extent(kept.flatMap((row) => row.band ?? [])) ?? this.band;
    // One long outage must not squeeze all the rest into a line.
    this.span = Math.min(this.latest.time - kept[0].time + this.step, 4 * ROWS * this.step);
  }

  /** While rows still come, the axis leaves room for them. */
  timeSpan(growing) {
    return growing ? Math.max(this.span, FEWEST_ROWS * this.step) : this.span;
  }

  /** Whether a row follows the one before it with no loss that is long enough to show. */
  continues(index) {
    const [before, row] = [this.rows[index - 1], this.rows[index]];
    return index > 0 && (!row.after_loss || row.time - before.time <= GAP_STEPS * this.step);
  }

  /** Each unbroken path of "tracks" or of "truth", as {id, points: [{time, angle_deg, …}]}, in the last `rows` rows. */
  paths(kind, rows = ROWS) {
    const paths = [];
    let open = new Map();
    this.rows.forEach((row, index) => {
      if (index < this.rows.length - rows) return;
      const joined = this.continues(index) && !row.new_ids;
      const next = new Map();
      for (const source of row[kind] ?? []) {
        let path = joined && open.get(source.id);
        if (!path) paths.push((path = { id: source.id, points: [] }));
        path.points.push({ time: row.time, ...source });
        next.set(source.id, path);
      }
      open = next;
    });
    return paths;
  }
}
