"""A run as a person sees it: progress while it lasts, and then its tracks."""

from typing import Any

import structlog
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from nodes.reports.words import direction_text, hertz_text
from nodes.runtime.supervisor import Supervisor

log = structlog.get_logger()

_MOST_ROWS = 20
_MOST_CHANNEL_ROWS = 100  # a scan follows dozens of transmitters at once
_ECHO_NOTE = "↳ marks an echo: the waveform of the source above it, from another direction."
_CHANNEL = {"MHz": ("frequency_hz", 1e6, 4), "kHz wide": ("bandwidth_hz", 1e3, 1)}

Streams = dict[str, dict[str, Any]]


def log_addresses(run: Supervisor) -> None:
    if run.address is not None:
        log.info("publishing", address=run.address)
    if run.metrics_address is not None:
        log.info("serving metrics", address=f"http://{run.metrics_address}")


def show_progress(run: Supervisor, console: Console) -> None:
    """Until the run is over."""
    with Live(console=console, transient=True, auto_refresh=False) as live:
        while not run.wait(0.2):
            live.update(_progress(run.progress), refresh=True)


def show_summary(streams: Streams, console: Console) -> None:
    for name, stream in streams.items():
        console.print(Text(f"{name}: {_counts(stream)}", "bold"))
        if stream["state"] == "ended":  # a run that was cut off has not told us its tracks
            console.print(_tracks(stream))
        if stream["problems"]:
            console.print(_problems(stream))


def log_summary(streams: Streams) -> None:
    for name, stream in streams.items():
        counts = {key: stream[key] for key in ("windows", "lost_windows", "lost_samples")}
        faults = {"invalid_samples": _invalid(stream), "uncertified": _uncertified(stream)}
        problems = {each["problem"]: each["windows"] for each in stream["problems"]}
        if stream.get("empty"):
            log.info(**stream["empty"], stream=name)
        tracks = len(stream["tracks"])
        log.info("finished", stream=name, **counts, **faults, tracks=tracks, problems=problems)


def _progress(streams: Streams) -> RenderableType:
    table = Table.grid(padding=(0, 2))
    for name, stream in list(streams.items())[:_MOST_ROWS]:
        tracks = stream["latest"]["tracks"] if stream["latest"] else []
        angles = "  ".join(map(_track_text, tracks[:6]))
        total = stream["windows_expected"]
        table.add_row(
            Text(name, "bold"),
            ProgressBar(total, stream["windows"], width=20) if total else Text(stream["state"]),
            f"{_counts(stream)}, {stream['windows_per_s']:,.0f}/s",
            Text(angles, "cyan"),
        )
    return table if streams else Text("Starting the nodes…", "dim")


def _track_text(track: dict[str, Any]) -> str:
    text = f"#{track['id']} {direction_text(track['angle_deg'], track.get('elevation_deg'), 1)}"
    if "echo_of" in track:
        text += f" (echo of #{track['echo_of']})"
    if "bearing_deg" in track:
        text += f" (bearing {track['bearing_deg']:.1f}°)"
    return f"{text} {hertz_text(track['frequency_hz'])}" if "frequency_hz" in track else text


def _counts(stream: dict[str, Any]) -> str:
    faults = {
        "lost": stream["lost_windows"],
        "uncertified": _uncertified(stream),
        "invalid samples": _invalid(stream),
    }
    said = [f"{count:,} {what}" for what, count in faults.items() if count]
    return ", ".join([f"{stream['windows']:,} window{'s' * (stream['windows'] != 1)}", *said])


def _uncertified(stream: dict[str, Any]) -> int:
    return sum(count for status, count in stream["solver"].items() if status != "solved")


def _invalid(stream: dict[str, Any]) -> int:
    return int(stream["nodes"].get("window", {}).get("invalid_samples", 0))


def _problems(stream: dict[str, Any]) -> RenderableType:
    table = Table(box=None, header_style="dim")
    table.add_column("problem", style="yellow", no_wrap=True)
    table.add_column("windows", justify="right", no_wrap=True)
    table.add_column("what was seen, and what to do")
    for each in stream["problems"]:
        table.add_row(each["problem"], f"{each['windows']:,}", _sentence(each["message"]))
    return table


def _sentence(words: str) -> Text:
    return Text(words[:1].upper() + words[1:])


def _shown(track: dict[str, Any], name: str, form: str) -> str:
    return form.format(track[name]) if name in track else ""


_FURTHER = {
    "bearing": lambda track: _shown(track, "bearing_deg", "{:.2f}°"),
    "range": lambda x: _shown(x, "range_m", "{:.2f} m") or _shown(x, "beyond_m", "> {:.1f} m"),
    "speed": lambda track: _shown(track, "speed_m_s", "{:,.0f} m/s"),
}


def _tracks(stream: dict[str, Any]) -> RenderableType:
    if not stream["tracks"]:
        return _sentence(stream["empty"]["event"] if stream["empty"] else "no window came")
    unit, digits = ("s", 2) if stream["sample_rate_hz"] else ("sample", 0)
    table = Table(box=None, header_style="dim")
    scan = "frequency_hz" in stream["tracks"][0]
    further = {title: show for title, show in _FURTHER.items() if any(map(show, stream["tracks"]))}
    channel, ends = (_CHANNEL, ["last"]) if scan else ({}, ["first", "last"])  # in 80 columns
    if further and (
        scan or further.keys() - {"bearing"} or "last_elevation_deg" in stream["tracks"][0]
    ):
        ends = ends[1:]
    times = f"from ({unit})", f"to ({unit})"
    for heading in ("track", *channel, *times, *ends, *further, "±", "windows"):
        table.add_column(heading, justify="right")
    most = _MOST_CHANNEL_ROWS if scan else _MOST_ROWS
    by_id = {track["id"]: track for track in stream["tracks"]}

    def source(track: dict[str, Any]) -> dict[str, Any]:
        own: dict[str, Any] = by_id[track.get("echo_of", track["id"])]
        return own

    def place(track: dict[str, Any]) -> tuple[float, ...]:
        own = source(track)
        return own.get("frequency_hz", 0), own["id"], own is not track, track["id"]

    longest = sorted(by_id.values(), key=lambda t: (-source(t)["windows"], "echo_of" in t))[:most]
    for track in sorted(longest, key=place):
        table.add_row(
            f"{'↳ ' * ('echo_of' in track)}{track['id']}",
            *(f"{track[key] / unit_hz:.{places}f}" for key, unit_hz, places in channel.values()),
            *(f"{track[key]:.{digits}f}" for key in ("first_time", "last_time")),
            *(
                direction_text(track[f"{end}_angle_deg"], track.get(f"{end}_elevation_deg"), 2)
                for end in ends
            ),
            *(show(track) for show in further.values()),
            f"{track['std_deg']:.2f}°",
            f"{track['windows']:,}",
            style="dim" if "echo_of" in track else None,
        )
    notes = [_ECHO_NOTE] if any("echo_of" in track for track in longest) else []
    notes += [f"These are the {most} longest tracks."] if len(longest) < len(by_id) else []
    return Group(table, *(Text(note, "dim") for note in notes))
