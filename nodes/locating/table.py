"""Sources as a table for people to read."""

from collections.abc import Sequence

from nodes.locating.sources import FoundSource
from nodes.output.formats import Record
from nodes.reports.history import counts_samples
from nodes.reports.words import hertz_text
from pipeline.array.directions import wrapped_deg

_MOVED_DEG = 10.0  # from first to last; a still source's track wanders less


def source_table(sources: Sequence[FoundSource], records: Sequence[Record]) -> list[list[str]]:
    """The titles, then a row for each source. A column that would be blank is left out."""
    if not sources:
        return []
    last = records[-1]
    in_samples = counts_samples(last["time"], last["start"], last["end"])
    rows = [_cells(source, len(records) > 1, in_samples) for source in _echoes_under(sources)]
    titles = [title for title in rows[0] if any(row[title] for row in rows)]
    return [titles, *([row[title] for title in titles] for row in rows)]


def _echoes_under(sources: Sequence[FoundSource]) -> list[FoundSource]:
    own = [source for source in sources if source.echo_of is None]
    places = {id_: place for place, source in enumerate(own) for id_ in source.track_ids}
    under: list[list[FoundSource]] = [[source] for source in own]
    for source in sources:
        if source.echo_of is not None:
            under[places[source.echo_of]].append(source)
    return [source for group in under for source in group]


def _measure(value: float | None, std: float | None, unit: str) -> str:
    if value is None:
        return ""
    decimals = 0 if value >= 100 else 2
    return f"{value:,.{decimals}f} ± {std or 0:,.{decimals}f} {unit}"


def _cells(source: FoundSource, tracked: bool, in_samples: bool) -> dict[str, str]:
    def shown(value: float | None, form: str) -> str:
        return "" if value is None else form.format(value)

    first_deg, last_deg = source.first_angle_deg, source.last_angle_deg
    moved = abs(wrapped_deg(last_deg - first_deg)) > _MOVED_DEG
    span = "samples {:.0f} to {:.0f}" if in_samples else "{:.2f} to {:.2f} s"
    return {
        "": "" if source.echo_of is None else "its echo",
        "frequency": "" if source.frequency_hz is None else hertz_text(source.frequency_hz),
        "width": "" if source.bandwidth_hz is None else hertz_text(source.bandwidth_hz),
        "angle": shown(source.angle_deg, "{:+z.1f}°"),
        "elevation": shown(source.elevation_deg, "{:z.1f}°"),
        "bearing": shown(source.bearing_deg, "{:.1f}°"),
        "±": shown(source.std_deg, "{:.2f}°"),
        "range": shown(source.beyond_m, "far, over {:.3g} m")
        or _measure(source.range_m, source.range_std_m, "m"),
        "speed": _measure(source.speed_m_s, source.speed_std_m_s, "m/s"),
        "SNR": shown(source.snr_db, "{:z.0f} dB"),
        "heard": span.format(source.first_time, source.last_time) if tracked else "",
        "windows": f"{source.windows:,}" if tracked else "",
        "moved": f"{first_deg:+z.0f}° to {last_deg:+z.0f}°" if moved else "",
    }
