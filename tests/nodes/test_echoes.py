"""An echo, from the tracker to everything that carries, stores, shows or scores it."""

import json
from collections import Counter

import msgpack
import msgspec
import pytest
from rich.console import Console

from doastream import load_results, locate
from nodes.batch.store import Segment, load_segment, save_segment
from nodes.bridges.messages import decoded
from nodes.cli.progress import show_summary
from nodes.output.account import Account
from nodes.output.formats import as_json_lines
from nodes.reports.evaluation import evaluate
from nodes.runtime.memory import Memory
from nodes.wire.codec import MalformedError, decode
from nodes.wire.headers import Description
from nodes.wire.items import Item, pack, unpack
from pipeline import LinearArray, Result, StreamSpec
from pipeline.records import usual_echoes
from pipeline.types import (
    Candidate,
    Detection,
    Estimate,
    ExtendedTrack,
    SolverReport,
    Span,
    Track,
    as_echo,
)

DESCRIPTION = Description("s", spec=StreamSpec(LinearArray.uniform(8), 64, 64, sample_rate_hz=64))
ANGLES_DEG = {1: 10.0, 2: 50.0, 3: -30.0}  # by track


def result(seq, echoes, ids=ANGLES_DEG):
    detections = tuple(sorted(Detection(ANGLES_DEG[each], 0.1, 0.0, 10.0) for each in ids))
    span = Span(seq, 64 * seq, 64 * seq + 64, seq + 0.5)
    tracks = [as_echo(Track(n, ANGLES_DEG[n], 0.0, 0.1, False), echoes.get(n)) for n in ids]
    return Result(Estimate(span, 1.0, detections, SolverReport("solved", 0.0, 1)), tuple(tracks))


def published(results, folder):
    account = Account("roof", DESCRIPTION, Memory().row(""), whole=True)
    records = [account.record(Item(each, 0)) for each in results]
    (path := folder / "r.jsonl").write_bytes(as_json_lines(records))
    return account, path


def mostly_an_echo(folder):
    """Track 3 is an echo of 1 in most windows, and track 2 in a few."""
    return published([result(n, {3: 1} if n >= 4 else {2: 1}) for n in range(10)], folder)


def candidates(*waveforms):
    return tuple(Candidate(Detection(1.0, 2.0, 3.0, 4.0), 9.0, waveform=n) for n in waveforms)


@pytest.mark.parametrize("kind", [Track, lambda *plain: ExtendedTrack(*plain, 20.0)])
def test_the_wire_carries_them_beside_tuples_of_the_released_length(kind):
    plain = result(0, {})
    tracks = tuple(as_echo(kind(*track), 1 if track.id == 3 else None) for track in plain.tracks)
    marked = Result(plain.estimate._replace(detections=()), tracks)
    weighed = candidates(0, 2, 2) if kind is Track else ()
    sent = [Item(Result(marked.estimate, ()), 1), Item(marked, 2, None, weighed)]
    frames = pack("a", 0, sent)
    got = unpack(decode(frames), [], "tracks", DESCRIPTION)
    assert got == sent and [track.echo_of for track in got[1].value.tracks] == [None, None, 1]
    header = msgpack.unpackb(frames[0])
    assert header["echoes"] == [[1, 2, 1]]
    assert [len(each) for each in header["candidates"][1]] == [4] * len(weighed)
    assert {len(each) for each in header["rows"][1][1]} == {5 if kind is Track else 8}


@pytest.mark.parametrize("key", ["echoes", "waveforms"])
@pytest.mark.parametrize("mark", [[1, 0, 1], [0, 3, 1], [0, -1, 1], [0, 0, 0]])
def test_a_mark_on_nothing_is_malformed(key, mark):
    header = msgpack.unpackb(pack("a", 0, [Item(result(0, {}), 1, None, candidates(0))])[0])
    assert key not in header
    with pytest.raises(MalformedError):
        unpack(decode([msgpack.packb(header | {key: [mark]})]), [], "tracks", DESCRIPTION)


def test_a_segment_keeps_waveforms_beside_its_candidates(tmp_path):
    segment = Segment(
        estimates=[result(n, {}).estimate for n in range(2)],
        candidates=[None, candidates(1, 0, 1)],
        faults=[],
        cut_short=False,
    )
    save_segment(path := tmp_path / "0.msgpack", segment)
    assert list(load_segment(path).findings()) == list(segment.findings())
    assert {len(each) for each in msgspec.msgpack.decode(path.read_bytes())["candidates"][1]} == {4}


@pytest.mark.parametrize(
    ("heard", "echoes"),
    [
        ({1: {None: 9}, 2: {1: 5, None: 5}}, {}),
        ({1: {None: 9}, 2: {None: 9}, 3: {1: 3, 2: 4, None: 5}}, {3: 2}),
        ({1: {None: 9}, 2: {1: 9}, 3: {2: 9}}, {2: 1, 3: 1}),
        ({1: {2: 5}, 2: {1: 9}, 3: {1: 20}}, {1: 2, 3: 2}),
        ({1: {7: 9}, 2: {2: 9}}, {}),
    ],
)
def test_an_echo_always_has_a_source_that_is_none(heard, echoes):
    assert usual_echoes({track: Counter(windows) for track, windows in heard.items()}) == echoes


@pytest.mark.parametrize("suffix", [".jsonl", ".csv"])
def test_found_has_an_echo_under_its_source(suffix, tmp_path):
    load_results(mostly_an_echo(tmp_path)[1]).save(path := tmp_path / f"saved{suffix}")
    found = load_results(path)
    assert [(s.angle_deg, s.echo_of) for s in found.sources] == [(-30, 1), (10, None), (50, None)]
    assert {len(source) for source in found.sources} == {13}
    headline, _, *rows = repr(found).splitlines()
    assert "2 sources and 1 echo in 10 windows" in headline
    assert [row.split()[0] for row in rows] == ["+10.0°", "its", "+50.0°"]
    table = found.to_pandas()
    assert table.columns[-1] == "echo_of" and table.echo_of.count() == 10
    labels = {text.get_text(): text.get_color() for text in found.plot().axes[0].texts}
    assert labels["3, echo of 1"] == labels["1"] != labels["2"]


def test_a_single_window_marks_its_echo(tmp_path):
    echo, source, other = load_results(published([result(0, {3: 1})], tmp_path)[1]).sources
    assert (echo.echo_of,) == source.track_ids and source.echo_of is other.echo_of is None


def test_what_lasts_is_no_echo_of_what_does_not(tmp_path):
    results = [result(n, {3: 1}, [1, 3] if n < 2 else [3]) for n in range(40)]
    found = load_results(published(results, tmp_path)[1])
    assert [(s.angle_deg, s.echo_of) for s in found.sources] == [(-30, None)]


def test_the_summary_has_an_echo_under_its_source(tmp_path):
    account, _ = mostly_an_echo(tmp_path)
    stream = account.figures() | {"state": "ended", "nodes": {}, "tracks": account.summary()}
    console = Console(width=80, record=True)
    show_summary({"roof": stream}, console)
    rows = console.export_text().splitlines()[2:5]
    assert [row[:6].strip() for row in rows] == ["1", "↳ 3", "2"]


def test_other_tools_are_not_told_of_it(tmp_path):
    last = json.loads(mostly_an_echo(tmp_path)[1].read_text().splitlines()[-1])
    assert [track.id for track in decoded("results", last).tracks] == [1, 2]


@pytest.mark.parametrize(
    ("third", "misses"),
    [(None, 0), ({"angle_deg": -30, "copy_of": 1}, 0), ({"angle_deg": -30}, 10)],
    ids=["on nothing", "on a path", "on an independent source"],
)
def test_an_echo_is_never_false_and_stands_only_for_a_path(third, misses, tmp_path):
    sources = [{"angle_deg": 10}, {"angle_deg": 50}, *([third] if third else [])]
    scene = {"sample_rate_hz": 64, "duration_s": 10, "array": {"sensors": 8, "spacing": 0.5}}
    true = [{"id": n, "angle_deg": each["angle_deg"]} for n, each in enumerate(sources, 1)]
    lines = [{"scenario": scene | {"sources": sources}}]
    lines += [{"time": time_s, "sources": true} for time_s in (0, 10)]
    (truth := tmp_path / "truth.jsonl").write_bytes(as_json_lines(lines))
    figures = evaluate(published([result(n, {3: 1}) for n in range(10)], tmp_path)[1], truth)
    assert (figures["misses"], figures["false_track_windows"]) == (misses, 0)


def test_two_coherent_paths_are_one_source_in_every_way_of_running(command, tmp_path):
    assert command("simulate", "multipath", "--duration=2", "--out=scene")[0] == 0
    assert command("run", "scene", "--out=run.csv")[0] == 0
    assert command("batch", "scene.sigmf-meta", "--out=all", "--workers=1")[0] == 0
    results = load_results("run.csv"), load_results("all/scene.jsonl")
    for found in *results, locate("scene"), locate("scene", max_windows=1):
        echo, source = found.sources
        assert (echo.angle_deg, source.angle_deg) == pytest.approx((-26, 11), abs=2)
        assert echo.echo_of in source.track_ids and source.echo_of is None
    figures = evaluate(tmp_path / "run.csv", tmp_path / "scene.truth.jsonl")
    assert figures["false_track_windows"] == 0 and figures["miss_rate"] < 0.05
