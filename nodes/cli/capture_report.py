"""The findings of `doastream info`, as plain values and as text."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from nodes.cli.capture_problems import Trial, entries, entry
from nodes.cli.one_pass import one_pass
from nodes.logs import printable
from nodes.output.empty import band_used
from nodes.samples.info import SourceInfo
from nodes.settings.geometry import stream_heading
from nodes.settings.model import Settings
from nodes.settings.streams import array_and_calibration, stream_spec
from nodes.sources.captures.survey import Survey, survey, survey_covariances
from pipeline.array.directions import angles_of, wrapped_deg
from pipeline.array.elements import B_FORMATS, ModelledArray
from pipeline.array.geometry import LinearArray
from pipeline.array.measured import MeasuredArray
from pipeline.array.patterned import PatternedArray
from pipeline.array.spatial import SpatialArray, on_a_line
from pipeline.errors import InputError
from pipeline.solvers import theory
from pipeline.spec import StreamSpec, tune

Report = dict[str, Any]

_STEP = 0.01  # radians between the directions whose elevations give the range searched


def capture_report(settings: Settings) -> Report:
    spec, mistake = None, None
    with one_pass(settings) as (source, info):
        source.logs_faults = False
        try:
            spec = stream_spec(settings, info) if array_and_calibration(settings, info)[0] else None
        except InputError as error:
            mistake = str(error)
        trial = Trial(spec, geometry=True) if spec else _without_geometry(settings, info)
        examine = survey_covariances if info.mean_of else survey
        found = examine(trial.passing(source) if trial else source, info.channels)
    problems = [entry("file", fault) for fault in source.faults]
    notices = [*source.notices, *(trial.notices if trial else ())]
    problems += entries(found, notices, info.real and not (spec or settings.select))
    array = spec and _array(spec, found)
    if array and not array["long_enough"]:
        mistake = (
            f"one window takes {array['window_samples']} samples, more than the capture has: "
            "give a shorter --window"
        )
    if mistake is not None:
        problems.append(entry("settings", mistake))
    rate_hz = info.sample_rate_hz
    return {
        "v": 1,
        "inputs": settings.input,
        "channels": info.channels,
        "real": info.real,
        "samples": found.samples,
        "start": found.start,
        "end": found.end,
        "sample_rate_hz": rate_hz,
        "duration_s": rate_hz and (found.end - found.start) / rate_hz,
        "centre_hz": info.centre_hz,
        "heading_deg": stream_heading(settings, info),
        "utc": found.utc_ns and f"{np.datetime64(found.utc_ns, 'ns').astype('M8[us]')}Z",
        "gaps": found.gaps,
        "retunes": found.retunes,
        "per_channel": [asdict(channel) for channel in found.channels],
        "array": array,
        "problems": problems,
        "examined_windows": trial.windows if trial else 0,
        "covariances": info.mean_of and found.samples // info.mean_of,
    }


def _without_geometry(settings: Settings, info: SourceInfo) -> Trial | None:
    """IQ that is used whole can be checked for an offset, whatever the array."""
    if info.real or info.channels < 2 or settings.band or settings.remove_dc or info.mean_of:
        return None
    spec = StreamSpec(LinearArray.uniform(info.channels), sample_rate_hz=info.sample_rate_hz)
    return Trial(spec, geometry=False)


def _array(spec: StreamSpec, found: Survey) -> Report:
    array, wavenumber = spec.array, float(tune(spec).wavenumbers.max())
    return {
        "positions": array.positions,
        "unit": "m" if array.speed_m_s else "wavelengths",
        "aperture_wavelengths": array.aperture * wavenumber,
        "band_hz": band_used(spec)[0],
        "band": band_used(spec)[1],
        "mode": str(spec.plan.mode),
        "window_samples": spec.plan.window_samples,
        "long_enough": spec.plan.window_samples <= found.samples,
        **(_line(spec, array) if isinstance(array, LinearArray) else _shape(array, wavenumber)),
    }


def _shape(array: SpatialArray, wavenumber: float) -> Report:
    """The directions searched. A plane that cannot tell its two sides apart faces one of them."""
    region, normal = array.region(wavenumber), array.mirror(wavenumber)
    elevations = angles_of(region.vectors(region.lattice(_STEP)))[1]
    sector = -180.0, 180.0
    upright = normal is not None and math.hypot(*normal[:2]) > abs(normal[2])
    if normal is not None and upright:
        facing = float(angles_of(normal)[0])
        sector = float(-wrapped_deg(90 - facing)) + 0, float(wrapped_deg(facing + 90))
    elif isinstance(array, PatternedArray) and not region.periodic:
        sector = round(math.degrees(region.low), 6), round(math.degrees(region.high), 6)
    shape = "solid" if normal is None else "upright plane" if upright else "level plane"
    return {
        "shape": shape,
        "sector_deg": sector,
        "elevation_deg": (round(elevations.min(), 0) + 0, round(elevations.max(), 0) + 0)
        if region.axes == 2
        else array.elevation_deg,
        **_response(array),
    }


def _response(array: SpatialArray) -> Report:
    """What an array has beside ideal elements. Only their positions can have a shape."""
    if isinstance(array, ModelledArray):
        if array.elements in B_FORMATS:
            return {"shape": "B-format", "elements": array.elements, "positions": ()}
        return {"elements": array.elements} | ({"shape": "line"} if on_a_line(array.points) else {})
    if not isinstance(array, MeasuredArray):
        return {}
    return {
        "shape": "measured",
        "elements": "measured",
        "response_hz": array.band_hz,
        "response_error": float(np.median(array.misfits)),
    }


def _line(spec: StreamSpec, array: LinearArray) -> Report:
    """A wide band counts sources as its lowest bin does, and resolves as its highest."""
    tuning = tune(spec)
    lowest, highest = float(tuning.wavenumbers.min()), float(tuning.wavenumbers.max())
    bins = zip(tuning.baseband_hz.tolist(), tuning.wavenumbers.tolist(), strict=True)
    aliased_hz = next((hz for hz, wavenumber in bins if array.sector(wavenumber).aliased), None)
    sector = array.joint_sector(tuning.wavenumbers)
    separation = theory.required_separation(array, highest)
    spark = theory.spark(array, lowest)
    return {
        "shape": "line",
        "sector_deg": sector.edges_deg,
        "aliased": sector.aliased,
        "aliased_from_hz": spec.baseband_origin_hz + aliased_hz
        if spec.plan.wideband and aliased_hz is not None
        else None,
        "spark": {"least": spark.least, "most": spark.most, "exact": spark.exact},
        "max_uncorrelated_sources": theory.coarray_sources(array, lowest).least,
        "max_sources": theory.recoverable_sources(array, spec.plan.window, lowest).least,
        "max_coherent_sources": theory.recoverable_sources(array, 1, lowest).least,
        "separation_sine": separation if separation < 2 else None,
    }


def as_text(report: Report) -> str:
    """What the capture is, then what is wrong with it, and then the details."""
    problems = dict.fromkeys(
        f"- {each['problem'] or each['kind']}: {each['message']}" for each in report["problems"]
    )
    lines = [*_lines(_facts(report)), ""]
    lines += ["Problems", *problems] if problems else ["No problems found."]
    if report["array"] is None:
        lines.append("Give the geometry too, to see the band and to have the array checked.")
    else:
        lines += ["", *_lines(_array_facts(report["array"]))]
    lines += ["", "channel  level dB       peak"]
    for index, channel in enumerate(report["per_channel"]):
        level = "-" if channel["level_db"] is None else f"{channel['level_db']:z.1f}"
        lines.append(f"{index:7}  {level:>8}  {channel['peak']:9.3g}")
    return "\n".join(map(printable, lines))


def _lines(facts: Iterator[tuple[str, object]]) -> list[str]:
    return [f"{label:<12}{value}" for label, value in facts if value]


def _facts(report: Report) -> Iterator[tuple[str, object]]:
    rate_hz, centre_hz = report["sample_rate_hz"], report["centre_hz"]
    yield "Input", " ".join(report["inputs"])
    yield "Channels", f"{report['channels']}, {'real' if report['real'] else 'complex (IQ)'}"
    yield "Samples", str(report["samples"])
    if matrices := report["covariances"]:
        yield "Covariances", f"{matrices}, each the mean of {report['samples'] // matrices}"
    yield "Rate", f"{rate_hz:.10g} Hz" if rate_hz else "not stated"
    yield "Duration", rate_hz and f"{report['duration_s']:.6g} s"
    yield "Centre", centre_hz and f"{centre_hz / 1e6:.10g} MHz"
    yield "Retunes", report["retunes"]
    yield "Heading", report["heading_deg"] is not None and f"{report['heading_deg']:g}°"
    yield "Starts", report["utc"]


def _array_facts(array: Report) -> Iterator[tuple[str, object]]:
    line = "spark" in array  # of ideal elements
    places = [
        f"{x:zg}" if line else "({:z.4g}, {:z.4g}, {:z.4g})".format(*x) for x in array["positions"]
    ]
    most = 8 if line else 4
    shown = places if len(places) <= most else [*places[: most // 2 - 1], "…", places[-1]]
    yield "Shape", not line and array["shape"]
    if "response_error" in array:
        error = f"with an error of {array['response_error']:.2%}"
        yield "Response", f"measured {frequencies(array['response_hz'])}, {error}"
    else:
        yield "Elements", array.get("elements")
    yield "Positions", shown and f"{', '.join(shown)} {array['unit']}"
    yield "Aperture", shown and f"{array['aperture_wavelengths']:.3g} wavelengths"
    yield "Sector", "{:.1f}° to {:.1f}°".format(*array["sector_deg"])
    if not line:
        low, high = array["elevation_deg"]
        yield "Elevation", f"taken to be {low:g}°" if low == high else f"{low:g}° to {high:g}°"
    yield "Band", array["band"]
    if (aliased_hz := array.get("aliased_from_hz")) is not None:
        yield (
            "Aliasing",
            f"from {aliased_hz:.7g} Hz up, where only a wideband source has one direction",
        )
    yield "Window", f"{array['window_samples']} samples, {array['mode']}"
    if line:
        yield from _guarantees(array)


def frequencies(ends_hz: tuple[float, float] | None) -> str:
    if ends_hz is None:
        return "at one frequency, which was not stated"
    low, high = ends_hz
    return f"at {low:.9g} Hz" if low == high else f"from {low:.0f} to {high:.0f} Hz"


def _guarantees(array: Report) -> Iterator[tuple[str, str]]:
    most, coherent = array["max_sources"], array["max_coherent_sources"]
    floor = "" if array["spark"]["exact"] else "at least "
    yield (
        "Sources",
        f"{floor}{most} can be told apart without noise, or {floor}{coherent} if they are coherent",
    )
    if (uncorrelated := array["max_uncorrelated_sources"]) > most:
        yield "Coarray", f"{uncorrelated} uncorrelated sources are identifiable from the covariance"
    if (sine := array["separation_sine"]) is None:
        yield "Separation", "the recovery theorems say nothing of an array this short or off a grid"
    else:
        degrees = 2 * math.degrees(math.asin(sine / 2))
        yield (
            "Separation",
            f"the recovery theorems ask for {sine:.3g} in sin θ ({degrees:.1f}° at broadside); "
            "closer sources are often resolved",
        )
