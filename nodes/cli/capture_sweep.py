"""`doastream calibrate --sweep`: a table of captures in, and a measured response out."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import structlog

from nodes.cli.capture_report import frequencies
from nodes.cli.one_pass import one_pass
from nodes.extras import require
from nodes.files.guard import check_output
from nodes.files.response import save_response
from nodes.logs import printable
from nodes.output.problems import log_problems
from nodes.samples.info import SPEED_OF_LIGHT_M_S, SourceInfo
from nodes.settings.geometry import SPEED_OF_SOUND_M_S
from nodes.settings.model import Settings
from nodes.settings.streams import check_length, stream_spec
from nodes.settings.sweep import Row, load_sweep
from nodes.sources.shaping import Shaped
from pipeline.array.directions import angles_of, unit_vectors
from pipeline.array.spatial import array_of
from pipeline.array.sweep import Fit, fit_sweep
from pipeline.array.sweep_captures import Heard, gathered, hear
from pipeline.array.sweep_cover import cover_of
from pipeline.errors import InputError
from pipeline.front.windower import Windower
from pipeline.problems import Notice, ProblemTally, read_flags
from pipeline.spec import StreamSpec, fitted
from pipeline.types import Window

log = structlog.get_logger()

_SPOILING = ("clipping", "overdrive", "dc-offset", "invalid-samples", "invalid-covariance")
_SAME_TUNING = 2e-3  # of the frequency
_POOR_DEG = 5.0


class _Capture(NamedTuple):
    spec: StreamSpec
    heard: Heard


def calibrate_sweep(
    settings: Settings, table: str, path: str, picture: str | None, elevation_deg: float | None
) -> None:
    rows, unused = load_sweep(table)
    if (rows[0].file is None) != bool(settings.input):
        raise InputError(
            f"{table} names the captures: leave out INPUT"
            if settings.input
            else f"{table} has no column of files: add one, or give the capture as INPUT"
        )
    for output in filter(None, (path, picture)):
        check_output(output, [table, *settings.files_read(), *{row.file for row in rows}])
    if picture is not None:
        require("matplotlib", "plot")
        from nodes.reports.patterns import check_picture

        check_picture(Path(picture), Path(path))
    for title in unused:
        log.warning(f"the column {title[:40]!r} of {table} is not used")
    captures, problems = list[_Capture](), ProblemTally()
    for row in rows:
        try:
            captures.append(
                _capture(settings, row, captures[0].spec if captures else None, problems)
            )
        except InputError as error:
            raise InputError(f"{table}, {row.name}: {error}") from None
    array = captures[0].spec.array
    fixed = settings.elevation
    if elevation_deg is None:
        elevation_deg = fixed[0] if fixed and fixed[0] == fixed[1] else 0.0
    elif not abs(elevation_deg) <= 85:
        raise InputError(f"the source's elevation is {elevation_deg}°: give one in [-85, 85]")
    vectors = unit_vectors(
        [row.angle_deg for row in rows],
        [elevation_deg if row.elevation_deg is None else row.elevation_deg for row in rows],
    )
    sweep, clear = gathered([each.heard for each in captures], vectors)
    for row in (row for row, used in zip(rows, clear, strict=True) if not used):
        log.warning(f"{row.name} holds no single dominant source, and is left out")
    sweep = sweep._replace(frequencies=sweep.frequencies * (array.speed_m_s or 1.0))
    fit = fit_sweep(sweep, array.points, array.speed_m_s)
    save_response(path, fit.array)
    if (sector := fit.array.sector_deg) and cover_of(vectors).sector_deg is None:
        log.warning(
            "the rows left out leave a gap, so only {:g}° to {:g}° will be searched: record them "
            "again".format(*sector)
        )
    for warning in _doubts(fit, [row for row, used in zip(rows, clear, strict=True) if used]):
        log.warning(warning)
    print(*_summary(fit), f"\nUse it with --calibration {printable(path)}", sep="\n")
    if picture is not None:
        from nodes.reports.patterns import draw_patterns

        draw_patterns(fit.array, Path(picture))


def _capture(
    settings: Settings, row: Row, first: StreamSpec | None, problems: ProblemTally
) -> _Capture:
    own = {"input": row.file and (str(row.file),), "start": row.start_s, "stop": row.stop_s}
    settings = settings.model_copy(update={k: x for k, x in own.items() if x is not None})
    with one_pass(settings) as (source, info):
        spec = _spec(settings, info)
        if first is not None and not _alike(spec, first):
            raise InputError(
                "it differs from the first capture in its channels, its sample rate or its "
                "frequency: record them all alike"
            )
        if first is None:
            log_problems(log, [*source.notices, *_about_units(spec)])
        return _Capture(spec, hear(_windows(source, spec, row, problems)))


def _spec(settings: Settings, info: SourceInfo) -> StreamSpec:
    """In metres if the frequency is known, so that the response keeps it."""
    spec = stream_spec(settings, info, live=True)  # whose bins do not depend on its length
    if spec.array.speed_m_s is None and (spec.real or spec.baseband_origin_hz):
        hertz = (spec.baseband_origin_hz + spec.baseband_hz[0]) / spec.wavenumbers[0]
        hertz = (spec.frequency_hz or hertz) if spec.plan.band is None else hertz
        speed_m_s = SPEED_OF_SOUND_M_S if spec.real else SPEED_OF_LIGHT_M_S
        spec = replace(spec, array=array_of(spec.array.points * speed_m_s / hertz, speed_m_s))
    if info.samples is not None:
        spec = replace(spec, frame=spec.plan.frame) if spec.plan.wideband else spec
        spec = fitted(spec, info.samples, round((settings.start or 0) * (info.sample_rate_hz or 1)))
    check_length(spec, info)
    return spec


def _alike(spec: StreamSpec, first: StreamSpec) -> bool:
    own, theirs = (
        [each.array.sensors, each.frequency_hz or each.baseband_origin_hz, *each.wavenumbers]
        for each in (spec, first)
    )
    return len(own) == len(theirs) and np.allclose(own, theirs, _SAME_TUNING, 0)


def _about_units(spec: StreamSpec) -> list[Notice]:
    """What ideal elements could tell apart is beside the point."""
    return [each for each in spec.notices() if each.code.endswith(("-aperture", "-band"))]


def _windows(
    source: Shaped, spec: StreamSpec, row: Row, problems: ProblemTally
) -> Iterator[Window]:
    windower = Windower(spec)
    for block in source:
        for window in windower.push(block):
            found = [each for each in read_flags(window.span.flags)[1] if each.code in _SPOILING]
            for news in problems.count(found):
                log_problems(log.bind(row=row.name), [news.notice])
            yield window


def _doubts(fit: Fit, rows: list[Row]) -> Iterator[str]:
    for stray in fit.strays:
        remedy = "check its angle, and record it again"
        if stray.likely is not None:
            angle_deg, elevation_deg = angles_of(stray.likely)
            angle_deg += 360 * (angle_deg < -0.5 and min(row.angle_deg for row in rows) >= 0)
            height = f" at elevation {elevation_deg:z.0f}°" * fit.array.spherical
            remedy = f"it fits {angle_deg:z.0f}°{height}, so check its angle"
        yield (
            f"{rows[stray.row].name} disagrees with the rest by {stray.misfit:.0%}, and is left "
            f"out: {remedy}"
        )
    if fit.mirrored:
        yield (
            "the angles seem to run anticlockwise, and will be reported as the table has them: "
            "negate them, unless it is the channels that are in mirrored order, or conjugated"
        )
    if fit.finer_step_deg is not None:
        yield (
            "the sweep is too coarse for the highest frequencies, which are left out: to keep "
            f"them, measure with a step of {fit.finer_step_deg:g}° or less"
        )
    if (miss_deg := np.median(fit.misses_deg)) > _POOR_DEG:
        yield (
            f"directions that were left out are missed by {miss_deg:.0f}°: check the angles, keep "
            "away from walls, and measure with a finer step"
        )


def _summary(fit: Fit) -> Iterator[str]:
    array, (low, high) = fit.array, fit.cover.elevation_deg
    sector = "{:g}° to {:g}°".format(*array.sector_deg) if array.sector_deg else "all round"
    elevation = f"elevation {low:g}°" + (f" to {high:g}°" if low < high else "")
    yield f"Covers      {sector}, at {elevation}, in steps of up to {fit.cover.step_deg:.3g}°"
    yield f"Measured    {frequencies(array.band_hz)}"
    kind = "spherical" if array.spherical else "circular"
    yield f"Fit         {kind} harmonics up to order {max(array.orders)}"
    yield (
        f"Left out    each direction is predicted from the others with an error of "
        f"{fit.misfit:.2%}, and found {np.median(fit.misses_deg):.2f}° from its place (median), "
        f"or {np.percentile(fit.misses_deg, 95):.2f}° (95th percentile)"
    )
