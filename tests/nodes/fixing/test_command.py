"""What `doastream fix` reads and writes."""

import json
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import doastream
from benchmarks.scenes.layouts import heard, metres, source, still, times
from nodes.output.formats import as_json_lines
from nodes.subscriber import Subscriber
from tests.support.dashboard import FakePublisher, url_of
from tests.support.nodes import first, lines, started

T, PLACE = times(5), (400, 900)


def stations(on_earth=True):
    pair = [still(T, (0, 0), 30), still(T, (1200, 0), 200)]
    return heard(np.random.default_rng(0), pair, [source(T, PLACE)], on_earth, 0, 0).records


def saved(given):
    for name, records in zip("ab", given, strict=False):
        Path(name).write_bytes(as_json_lines(records))
    return "ab"[: len(given)]


def at_the_place(line):
    [found] = line["fixes"]
    return metres(found) == pytest.approx(PLACE, abs=1)


def test_a_hunt_goes_from_samples_to_scored_fixes(command):
    Path("hunt.toml").write_text(
        "sample_rate_hz = 400\nduration_s = 30\narray = { sensors = 5, radius = 0.3 }\n"
        "station = { origin = [-33.9, 151.2], route = [[0, 0, 0], [15, 0, 300], [30, 300, 300]] }\n"
        "sources = [{ place = [200, 100], snr_db = 15 }]"
    )
    command("simulate", "hunt.toml", "--out", "hunt")
    found = doastream.locate("hunt.sigmf-meta", elevation=0, out="car.csv")
    assert metres(doastream.fix(found).fixes[0]) == pytest.approx((200, 100), abs=5)
    assert command("fix", "car.csv", "--out", "fixes.jsonl")[1].startswith("fix 1: -33.899")
    code, out, _ = command("evaluate", "fixes.jsonl", "hunt.truth.jsonl", "--json", "--max-error=5")
    score = json.loads(out)
    assert (code, score["fixes"], score["false_fixes"], score["miss_rate"]) == (0, 1, 0, 0)
    last = lines(Path("fixes.jsonl").read_bytes())[-1]
    off_m = np.hypot(*(metres(last["fixes"][0]) - (200, 100)))
    assert score["error_m"] == pytest.approx(off_m, abs=0.3)
    last["fixes"][0]["latitude_deg"] += 0.01
    Path("wrong.jsonl").write_bytes(as_json_lines([last]))
    assert command("evaluate", "wrong.jsonl", "hunt.truth.jsonl", "--max-false-fixes=0")[0] == 1


def test_the_streams_of_one_file_are_stations_even_if_one_follows_the_other(command):
    named = [r | {"stream": name} for name, own in zip("nm", stations(), strict=True) for r in own]
    *_, middle, last = lines(command("fix", *saved([named]))[1])
    assert at_the_place(middle) and at_the_place(last)
    assert [each["station"] for each in last["fixes"][0]["tracks"]] == ["a#n", "a#m"]


def test_utc_sets_stations_side_by_side(command):
    given, began = stations(), datetime(2026, 5, 3, 10, tzinfo=UTC)
    for delay_s, records in zip((2, 0), given, strict=True):
        for record in records:
            record["utc"] = (began + timedelta(seconds=record["time"] + delay_s)).isoformat()
    last = lines(command("fix", *saved(given))[1])[-1]
    assert at_the_place(last) and (last["time"], last["utc"][17:]) == (6.875, "06.875000Z")


def test_geojson_has_longitude_first_and_a_closed_ellipse_about_the_fix(command):
    assert command("fix", *saved(stations()), "--out", "map.geojson")[0] == 0
    features = json.loads(Path("map.geojson").read_text())["features"]
    shapes = {each["properties"]["kind"]: each["geometry"]["coordinates"] for each in features}
    [ring], point = shapes["ellipse"], shapes["fix"]
    assert shapes.keys() == {"station", "bearing", "ellipse", "fix"} and ring[0] == ring[-1]
    assert metres({"longitude_deg": point[0], "latitude_deg": point[1]}) == pytest.approx(
        PLACE, abs=1
    )
    x, y = (np.array(ring) - point).T
    assert (x[:-1] * y[1:] - x[1:] * y[:-1] > 0).all()  # anticlockwise


def test_a_picture_shows_the_fix_or_says_why_there_is_none(command):
    [axes] = doastream.fix(stations(on_earth=False)).plot().axes
    assert any(np.allclose(line.get_xydata(), [PLACE], atol=1) for line in axes.lines[::-1][:1])
    assert command("fix", *saved(stations()[:1]), "--out", "map.svg")[:2] == (0, "no fix\n")
    assert "No fix: every bearing is from one place" in Path("map.svg").read_text()


@pytest.mark.parametrize(
    ("change", "words", "cause"),
    [
        ({"station": None}, "a b", "--location"),
        ({"station": {"x_m": 0, "y_m": 0}}, "a b", "different frames"),
        ({"station": {"latitude_deg": 47, "longitude_deg": 8}}, "a b", "km from"),
        ({"station": {"latitude_deg": 147, "longitude_deg": 8}}, "a b", "b, line 1"),
        ({"fixes": []}, "a b", "holds fixes"),
        ({}, "a ./a", "twice"),
        ({}, "a missing", "missing"),
        ({}, "a b --out b", "overwrite"),
        ({}, "a b --out fixes.xlsx", ".geojson"),
        ({}, "a b --bias nan", "--bias"),
        ({}, "a b --every 0", "--every"),
        ({}, "a b --tiles http://127.0.0.1:1/{z}/{x}/{y}", "--dashboard"),
        ({}, "a b --dashboard-address 127.0.0.1:0 --tiles http://a;b/{z}/{x}/{y}", "--tiles is"),
    ],
)
def test_bad_input_gets_its_cause(command, change, words, cause):
    one, other = stations()
    saved([one, [record | change for record in other]])
    code, _, error = command("fix", *words.split())
    assert code == 2 and cause in error


def test_publishers_are_followed_to_their_end_and_the_fixes_published():
    with closing(FakePublisher()) as a, closing(FakePublisher()) as b:
        words = "--publish=tcp://127.0.0.1:0", "--subscribers=1", "--every=0.1", "--out=-"
        with (
            started("fix", a.address, b.address, *words) as process,
            Subscriber(url_of(process, "publishing"), kinds=["fixes", "health"]) as subscriber,
        ):
            a.say("results", "default", seq=0, time="now")
            for publisher, records in zip((a, b), stations(), strict=True):
                for seq, record in enumerate(records, 1):
                    publisher.say("results", "default", seq=seq, **record)
            assert at_the_place(first(subscriber, "fixes", lambda line: line["fixes"]))
            a.beat("default", "failed", all_ended=True)
            b.beat("default", "ended", all_ended=True)
            first(subscriber, "health", lambda health: health["state"] == "ended")
            assert at_the_place(lines(process.stdout.read())[-1]) and process.wait() == 0
            assert b"malformed" in process.stderr.read()
