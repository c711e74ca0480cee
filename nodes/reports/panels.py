"""One stream's panels: detections as dots, tracks as lines, and the truth beneath them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import Formatter, MaxNLocator
from matplotlib.transforms import Bbox

from nodes.reports.history import (
    ANGLE,
    BANDWIDTH,
    BEARING,
    COASTING,
    COLUMNS,
    ELEVATION,
    FREQUENCY,
    RANGE,
    SPEED,
    STD,
    TIME,
    History,
)
from nodes.reports.words import hertz_unit
from pipeline.array.directions import wrapped_deg
from pipeline.metrics.truth import Truth
from pipeline.types import Real

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#b5519a", "#d99400", "#3a9fd8", "#6b4fbb")
INK, DOTS, TRUTH = "#33383d", "#5f6870", "#d5d9dd"

_MOST_NAMED = 24  # the longest tracks get a label and a band; the rest only a line
_MOST_NAMED_CHANNELS = 64
_LEAP_DEG = 90.0  # an angle that changes more in one step has wrapped, or passed overhead
_POLAR_DEG = 85.0  # beyond this elevation, a tenth of that is enough
_CLEAR_DEG = 20.0  # a gap this wide between all the angles is a good place to cut the circle
_TRUTH_STEPS = 1000
_MEASURED = {RANGE: "Range (m)", SPEED: "Speed across the array (m/s)"}
_WIDEST_COASTING = 0.05  # of the axis, to each side: a coasting track's band ends there
_LABEL_LINE = 11  # points
ECHO_WIDTH = 0.7  # points


class Panel(NamedTuple):
    height: float  # relative
    draw: Callable[[Axes], None]


class Panels:
    """Angle against time; and elevation, range, speed and frequency, where records have them.

    Where most have a compass bearing, that takes the angle's place.
    An echo is a thin line in its source's colour.
    """

    def __init__(self, history: History, truth: Truth | None) -> None:
        self._history, self._truth = history, truth
        self._detections, self._tracks = history.detections(), history.tracks()
        self.echoes = history.echoes()
        self._paths = _true_paths(truth) if truth else []
        self._found = np.concatenate([self._detections, *self._tracks.values()])
        self._compass = 2 * _given(self._found, BEARING).size > _given(self._found, ANGLE).size
        if self._compass:
            self._turn_to_compass()
        known = np.concatenate([self._detections, *self._tracks.values(), *self._paths])
        wide = _given(known, ELEVATION).size or (np.abs(known[:, ANGLE]) > 90).any()
        self._line = not (wide or self._compass or _given(known, SPEED).size)
        self._labels: list[Bbox] = []
        if not self._line:
            cut_deg = _cut_deg(_given(known, ANGLE) - 180 * self._compass) + 180 * self._compass
            for rows in (self._detections, *self._tracks.values(), *self._paths):
                rows[:, ANGLE] = cut_deg - (cut_deg - rows[:, ANGLE]) % 360

    def _turn_to_compass(self) -> None:
        """The truth is relative to the array, so it takes the heading of the records about it."""
        told = self._found[~np.isnan(self._found[:, BEARING])]
        told = told[np.argsort(told[:, TIME])]
        headings_deg = np.unwrap(told[:, BEARING] - told[:, ANGLE], period=360)
        for rows in self._paths:
            rows[:, ANGLE] += np.interp(rows[:, TIME], told[:, TIME], headings_deg)
        for rows in (self._detections, *self._tracks.values()):
            rows[:, ANGLE] = rows[:, BEARING]

    def wanted(self) -> Iterator[Panel]:
        yield Panel(1.0, self._angles)
        if len(np.unique(_given(self._found, ELEVATION))) > 1:
            yield Panel(0.6, partial(self._through_time, column=ELEVATION))
        for column in _MEASURED:
            if _given(self._found, column).size:
                yield Panel(0.6, partial(self._through_time, column=column))
        if _given(self._found, FREQUENCY).size:
            yield Panel(1.0, self._frequencies)

    def _angles(self, axes: Axes) -> None:
        history = self._history
        self._through_time(axes, ANGLE)
        thinned = f", 1 in {history.stride} shown" if history.stride > 1 else ""
        axes.set_title(f"windows: {history.count:,}{thinned}", loc="right", fontsize=9, color=DOTS)
        if not len(self._found):
            note = "No sources" if history.count else "No windows"
            axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", size=14, color=DOTS)

    def _frequencies(self, axes: Axes) -> None:
        """Each track's path, and at its end a bar as wide as its channel."""
        unit, name = hertz_unit(np.abs(_given(self._found, FREQUENCY)).max())
        self._scale(axes, ANGLE)
        _dots(axes, self._detections[:, FREQUENCY] / unit, self._detections[:, ANGLE])
        lines, bars = [], []
        for rows in map(self._broken, self._tracks.values()):
            lines.append(rows[:, [FREQUENCY, ANGLE]] / (unit, 1))
            bars.append(lines[-1][-1] + np.outer((-0.5, 0.5), (rows[-1, BANDWIDTH] / unit, 0)))
        for parts, width in (lines, 1.0), (bars, 3.0):
            self._lines(axes, parts, width)
        axes.autoscale(axis="x")
        for track_id, rows in self._longest(_MOST_NAMED_CHANNELS):
            self._name(axes, track_id, rows[-1, FREQUENCY] / unit, rows[-1, ANGLE], above=True)
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.set_xlabel(f"Frequency ({name})")

    def _through_time(self, axes: Axes, column: int) -> None:
        history, truth = self._history, self._truth
        self._scale(axes, column)
        first, last = history.span() if history.count else (0, truth.times_s[-1] if truth else 1)
        margin = 0.01 * (last - first) or max(abs(last) / 2, 1e-3)
        axes.set_xlim(first - margin, last + 3 * margin)
        axes.set_xlabel(f"Time ({'samples' if history.in_samples else 's'})")

        paths = [self._broken(rows, column)[:, [TIME, column]] for rows in self._paths]
        axes.add_collection(LineCollection(paths, colors=TRUTH, linewidths=7, zorder=1))
        _dots(axes, self._detections[:, TIME], self._detections[:, column])
        solid, dotted = [], []
        for rows in (self._broken(each, column) for each in self._tracks.values()):
            coasting = rows[:, COASTING] == 1
            beside = coasting | np.r_[coasting[1:], False] | np.r_[False, coasting[:-1]]
            solid.append(np.where(coasting[:, None], np.nan, rows[:, [TIME, column]]))
            dotted.append(np.where(beside[:, None], rows[:, [TIME, column]], np.nan))
        for lines, style in (solid, "-"), (dotted, ":"):
            self._lines(axes, lines, 1.5, style)
        for track_id, rows in self._longest(_MOST_NAMED):
            if column not in _MEASURED:
                _band(axes, self._broken(rows, column), column, self._colour(track_id))
            self._name(axes, track_id, rows[-1, TIME], rows[-1, column])

    def _colour(self, track_id: int) -> str:
        return COLOURS[(self.echoes.get(track_id, track_id) - 1) % len(COLOURS)]

    def _lines(self, axes: Axes, lines: list[Real], width: float, style: str = "-") -> None:
        """One for each track."""
        colours = [*map(self._colour, self._tracks)]
        widths = [ECHO_WIDTH if each in self.echoes else width for each in self._tracks]
        axes.add_collection(LineCollection(lines, colors=colours, lw=widths, ls=style, zorder=3))

    def _name(self, axes: Axes, track_id: int, x: float, y: float, above: bool = False) -> None:
        """A label moves aside from those before it, and is left out if there is no room."""
        if np.isnan(x + y):
            return
        colour, source = self._colour(track_id), self.echoes.get(track_id)
        axes.plot(x, y, "o", color=colour, markersize=3.5, zorder=4, mfc=source and "white")
        text = f"{track_id}, echo of {source}" if source else str(track_id)
        width, points = 7 * len(text) + 2, 72 / axes.figure.dpi
        axes.get_xlim()  # which settles the limits
        left, middle = axes.transData.transform((x, y)) * points + (-width / 2 if above else 5, 0)
        for rise in (9, -10) if above else (0, _LABEL_LINE / 2, -_LABEL_LINE / 2):
            box = Bbox.from_bounds(left, middle + rise, width, _LABEL_LINE)
            if not box.count_overlaps(self._labels):
                break
        else:
            return
        self._labels.append(box)
        axes.annotate(
            text,
            (x, y),
            (0 if above else 5, rise),
            textcoords="offset points",
            ha="center" if above else "left",
            va="center",
            color=colour,
            fontweight="normal" if source else "bold",
        )

    def _scale(self, axes: Axes, column: int) -> None:
        rows = np.concatenate([self._detections, *self._tracks.values(), *self._paths])
        values, self._labels = _given(rows, column), []
        if column in _MEASURED:
            axes.set_ylim(0.9 * values.min(), 1.1 * values.max() or 1)
            axes.set_ylabel(_MEASURED[column])
            return
        low, high = (values.min(), values.max()) if values.size else (-90, 90)
        margin = max(0.08 * (high - low), 3)
        if self._line or column == ELEVATION:
            axes.set_ylim(max(low - margin, -92), min(high + margin, 92))
            axes.set_ylabel("Angle from broadside (°)" if self._line else "Elevation (°)")
            axes.yaxis.set_major_locator(MaxNLocator(9, steps=[1, 1.5, 2, 3, 5, 10]))
        else:
            axes.set_ylim(low - min(margin, 12), high + min(margin, 12))
            name = "Compass bearing" if self._compass else "Angle, clockwise from ahead"
            axes.set_ylabel(f"{name} (°)")
            shown = (lambda y: y % 360) if self._compass else wrapped_deg
            axes.yaxis.set_major_locator(MaxNLocator(9, steps=[1, 1.5, 2, 3, 4.5, 6, 10]))
            axes.yaxis.set_major_formatter(lambda y, _: Formatter.fix_minus(f"{shown(y):g}"))

    def _broken(self, rows: Real, column: int = ANGLE) -> Real:
        """With a row of NaN wherever a line would cross directions that the source did not."""
        if self._line or column != ANGLE:
            return rows
        most_deg = _LEAP_DEG / np.where(np.abs(rows[1:, ELEVATION]) > _POLAR_DEG, 10, 1)
        leaps = np.flatnonzero(np.abs(np.diff(rows[:, ANGLE])) > most_deg)
        return np.insert(rows, leaps + 1, np.nan, axis=0)

    def _longest(self, count: int) -> list[tuple[int, Real]]:
        return sorted(self._tracks.items(), key=lambda each: -len(each[1]))[:count]


def _given(rows: Real, column: int) -> Real:
    return rows[~np.isnan(rows[:, column]), column]


def _cut_deg(angles_deg: Real) -> float:
    """The top of the axis: 180°, unless sources lie there and leave a clear gap elsewhere."""
    angles = np.unique(wrapped_deg(angles_deg))
    gaps = np.diff(angles, append=angles[0] + 360)
    if gaps[-1] >= _CLEAR_DEG or gaps.max() < _CLEAR_DEG:
        return 180.0
    return float(angles[gaps.argmax()] + gaps.max() / 2)


def _dots(axes: Axes, x: Real, y: Real) -> None:
    axes.scatter(x, y, s=5, c=DOTS, alpha=0.55, linewidths=0, zorder=2, rasterized=True)


def _band(axes: Axes, rows: Real, column: int, colour: str) -> None:
    half = 2 * rows[:, STD]
    if column == ANGLE:  # a degree of it is a shorter arc at a greater elevation
        half = np.minimum(half / np.cos(np.radians(np.nan_to_num(rows[:, ELEVATION]))), 180)
    lost = (rows[:, COASTING] == 1) & (half > _WIDEST_COASTING * np.ptp(axes.get_ylim()))
    half = np.where(lost, np.nan, half)
    edges = rows[:, column] - half, rows[:, column] + half
    axes.fill_between(
        rows[:, TIME], *edges, color=colour, alpha=0.2, lw=0, zorder=2, rasterized=True
    )


def _true_paths(truth: Truth) -> list[Real]:
    """Rows of COLUMNS for each unbroken stretch of a source's life."""
    paths: dict[tuple[int, int], list[tuple[float | None, ...]]] = defaultdict(list)
    present: dict[int, int] = {}  # by id, the step at which its stretch began
    # A great circle between two rows is no straight line here.
    steps_s = np.linspace(truth.times_s[0], truth.times_s[-1], _TRUTH_STEPS)
    for index, time_s in enumerate(np.union1d(truth.times_s, steps_s).tolist()):
        sources = truth.at(time_s)
        present = {source.id: present.get(source.id, index) for source in sources}
        for source in sources:
            row = {TIME: time_s, ANGLE: source.angle_deg, ELEVATION: source.elevation_deg}
            row |= {RANGE: source.details.get("range_m"), SPEED: source.details.get("speed_m_s")}
            paths[source.id, present[source.id]].append(tuple(map(row.get, COLUMNS)))
    return [np.array(path, float) for path in paths.values()]
