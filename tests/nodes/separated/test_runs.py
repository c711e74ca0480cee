"""--separate on real nodes."""

import json
import os
import signal

import numpy as np
import pytest
import sigmf
import soundfile

from benchmarks.separation.measure import joined, separated
from benchmarks.separation.scenes import RATE_HZ, fm, free_field, radio
from nodes.runtime.supervisor import Supervisor
from nodes.sender import Sender
from nodes.settings.loading import load_settings
from nodes.subscriber import Subscriber
from nodes.transport.ports import ANY_PORT
from pipeline import LinearArray, Pipeline
from pipeline.types import Block
from tests.support.live import GRID, playing
from tests.support.nodes import PATIENCE_S, doastream, first, lines, until
from tests.support.separation import error_db
from tests.support.waves import syllables

STREAMS = """
[streams."../room"]
input = "room.wav"
spacing_m = 0.04
[streams.roof]
input = "roof.npy"
spacing = 0.5
sample_rate = 48000
max_windows = 300
"""


def test_a_replay_writes_what_one_process_gives(tmp_path):
    """The radio's stream is long enough to fill every queue, and is cut short."""
    rng, length = np.random.default_rng(0), 2 * RATE_HZ
    voices = [syllables(rng, length, RATE_HZ, pitch_hz) for pitch_hz in (120, 190)]
    room = free_field(rng, LinearArray.uniform(6, 0.04, 343.0), voices, (-30, 25))
    sound = room.mixture.astype(np.float32)
    soundfile.write(tmp_path / "room.wav", sound, RATE_HZ, "FLOAT")
    carrier = fm(rng, 600_000)
    np.save(tmp_path / "roof.npy", radio(rng, LinearArray.uniform(4), [carrier], [40]).mixture)
    (tmp_path / "site.toml").write_text(STREAMS)

    done = doastream("run", "--config", "site.toml", "--separate", "out/signals", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "out/signals"
    pieces = separated(room.spec, [Block(0, sound)], Pipeline(room.spec).run(sound))
    for k in 1, 2:
        written, rate_hz = soundfile.read(folder / f"track-%2E%2E%2Froom-000{k}.wav")
        assert rate_hz == RATE_HZ and np.allclose(written, joined(pieces, [k], length), atol=1e-4)
    end = [record for record in lines(done.stdout) if record["stream"] == "roof"][-1]["end"]
    assert error_db(sigmf.fromfile(folder / "track-roof-0001").read_samples(), carrier[:end]) < -24
    counts = {each["stream"]: each for each in lines(done.stderr) if each["event"] == "separated"}
    assert (counts["roof"]["written_samples"], counts["../room"]["files"]) == (end, 2)


def test_live_tracks_go_on_while_the_writer_is_stuck_and_after_it_dies(tmp_path):
    sender = Sender(sample_rate_hz=6400)
    settings = load_settings(
        input=sender.address, **GRID, publish=ANY_PORT, subscribers=1, separate=str(tmp_path)
    )

    def summaries():
        return [json.loads(path.read_text() or "{}") for path in sorted(tmp_path.glob("*.json"))]

    with Supervisor(settings) as run, Subscriber(run.address) as subscriber:
        with sender, playing(sender) as sent:
            until(lambda: any(tmp_path.glob("*.sigmf-meta")))
            victim = run.pids["separate"]
            os.kill(victim, signal.SIGSTOP)
            later = len(sent) + 100
            first(subscriber, "results", lambda body: body["seq"] > later and body["tracks"])
            os.kill(victim, signal.SIGKILL)
            until(lambda: any(tmp_path.glob("*_2.sigmf-meta")))
        assert run.wait(PATIENCE_S)
    before, after = (each for each in summaries() if each["track"] == 1)
    assert not before["complete"] and after["complete"]
    assert before["end"] <= after["start"] < after["end"] == 64 * len(sent)
    assert after["angle_deg"] == pytest.approx(-35, abs=0.5)
    assert sigmf.fromfile(tmp_path / after["signal"]).sample_count > 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run sim:static --separate taken", "give --separate a folder that can be written"),
        ("run sim:static --separate -", "give it a folder's name"),
        ("run r.npy --covariance 100 --separate out", "--covariance has none"),
        ("node separate", "give --separate FOLDER"),
        ("node window --separate-to tcp://127.0.0.1:1", "takes no --separate-to"),
    ],
)
def test_what_cannot_be_separated_is_refused_at_once(command, tmp_path, words, cause):
    (tmp_path / "taken").touch()
    status, _, errors = command(*words.split())
    assert status == 2 and cause in errors and not (tmp_path / "out").exists()


def test_a_moving_stations_tracks_have_bearings_in_their_files(tmp_path):
    (tmp_path / "turn.toml").write_text(
        "sample_rate_hz = 3200\nduration_s = 2\narray = { sensors = 6, spacing = 0.5 }\n"
        "station = { heading_deg = [[0, 340], [2, 400]] }\n[[sources]]\nplace = [0, 90]\n"
    )
    done = doastream("run", "sim:turn.toml", "--separate", ".", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    table = np.genfromtxt(tmp_path / "track-0001.csv", delimiter=",", names=True)
    summary = json.loads((tmp_path / "track-0001.json").read_text())
    assert np.ptp(table["angle_deg"]) > 50
    assert np.cos(np.radians([*table["bearing_deg"], summary["bearing_deg"]])).min() > 0.999
