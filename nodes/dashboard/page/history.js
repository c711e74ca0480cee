// The rows of the waterfall, oldest first: each is one window's spectrum, tracks and truth.

const ROWS = 600;
const FEWEST_ROWS = 200; // that the time axis has room for
const GAP_STEPS = 3;
const LEAST_RANGE_DB = 10;

export const STEPS_PER_DB = 4;

export class History {
  rows = [];
  step = 0; // the usual time between rows
  span = 1; // of the time axis
  rangeDb = LEAST_RANGE_DB; // of the colour scale

  get latest() {
    return this.rows.at(-1);
  }

  add(rows) {
    for (const row of rows) {
      row.levels = Uint8Array.from(atob(row.levels), (letter) => letter.charCodeAt(0));
      row.peakDb = Math.max(...row.levels) / STEPS_PER_DB;
    }
    const kept = (this.rows = this.rows.concat(rows).slice(-ROWS));
    const steps = Float64Array.from(kept.slice(1), (row, index) => row.time - kept[index].time).sort();
    this.step = steps[steps.length >> 1] ?? 0.05;
    this.rangeDb = Math.max(LEAST_RANGE_DB, 5 * Math.ceil(Math.max(...kept.map((row) => row.peakDb)) / 5));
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

  /** Each unbroken path of "tracks" or of "truth", as {id, points: [{time, angle_deg, …}]}. */
  paths(kind) {
    const paths = [];
    let open = new Map();
    this.rows.forEach((row, index) => {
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
