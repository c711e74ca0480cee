"""--beam and --audio: the pipe and the messages by themselves, and then on real nodes."""

import json
import os
import subprocess
import threading
from collections import Counter

import numpy as np
import pytest
import soundfile

from benchmarks.separation.scenes import RATE_HZ, free_field
from nodes.errors import RunError
from nodes.runtime.supervisor import Supervisor
from nodes.sender import Sender
from nodes.separated.messages import QUEUE, AudioSubscriber, Clip, ClipSender
from nodes.separated.pipe import Interleaver, Outflow
from nodes.separated.track import Origin
from nodes.settings.loading import load_settings
from nodes.transport.broadcast import Broadcast
from nodes.transport.ports import ANY_PORT
from nodes.transport.security import Keys
from pipeline import LinearArray
from pipeline.separation.separator import Piece, Progress, Stretch
from tests.support.captures import plane_waves
from tests.support.nodes import PATIENCE_S, doastream, lines, started, until
from tests.support.separation import error_db
from tests.support.waves import syllables

ROOM = "run", "room.wav", "--spacing-m", 0.04


def segment(start, levels, ended=(), length=10):
    """Tracks at steady `levels`, by id. Each lies at ten times its id in degrees."""
    pieces = [Piece(k, start, np.full(length, x, "f4"), 1, 0.0, None) for k, x in levels.items()]
    rays = {
        k: np.array([np.sin(np.radians(10 * k)), np.cos(np.radians(10 * k)), 0, 0]) for k in levels
    }
    return Progress(pieces, [], list(ended), (), [Stretch(start, start + length, 1)], rays)


def piped(folder, segments, channels):
    counters = Counter()
    with (folder / "pipe").open("wb") as file:
        origin = Origin("default", True, 10.0, None)
        pipe = Interleaver(Outflow(file.fileno()), origin, channels, False, counters, lambda: True)
        for each in segments:
            pipe.take(each)
        pipe.close()
    return np.fromfile(folder / "pipe", "<i2").reshape(-1, channels)[::10] / 32767, counters


def test_a_track_keeps_its_channel_and_one_that_returns_finds_its_own(tmp_path):
    segments = [
        segment(0, {}),
        segment(10, {1: 0.1, 9: 0.9}, ended=[1, 9]),
        segment(20, {10: 0.8}),  # where 9 was
        segment(40, {10: 0.8, 20: 0.2, 25: 0.3, 30: 0.4}, ended=[20]),  # after a gap
        segment(50, {10: 0.8, 25: 0.3, 30: 0.4}),
    ]
    frames, counters = piped(tmp_path, segments, 3)
    expected = [[0, 0, 0], [1, 9, 0], [0, 8, 0], [0, 0, 0], [3, 8, 2], [3, 8, 4]]
    np.testing.assert_allclose(10 * frames, expected, atol=1e-3)
    assert (counters["audio_samples"], counters["unplaced_samples"]) == (60, 10)


def test_loud_samples_are_turned_down_for_a_while_and_never_wrap(tmp_path):
    levels = [0.5, -3.0, *[0.5] * 11]
    frames, _ = piped(tmp_path, [segment(10 * n, {1: x}) for n, x in enumerate(levels)], 1)
    np.testing.assert_allclose(frames[[0, 1, 2, -1], 0], [0.5, -0.75, 0.125, 0.5], atol=1e-4)


def test_a_live_pipe_counts_what_its_reader_misses_and_keeps_whole_frames():
    (ours, theirs), counters = os.pipe(), Counter()
    origin = Origin("default", True, 16e3, None, live=True)
    pipe = Interleaver(Outflow(theirs), origin, 3, False, counters, lambda: False)
    for n in range(200):
        pipe.take(segment(1000 * n, {1: 0.25, 5: 0.5, 9: n / 200}, length=1000))
    with os.fdopen(ours, "rb") as file:
        closer = threading.Thread(target=lambda: (pipe.close(), os.close(theirs)))
        closer.start()
        frames = np.frombuffer(file.read(), "<i2").reshape(-1, 3) / 32767
    assert 0 < len(frames) == 200_000 - counters["unheard_samples"] < 100_000
    assert np.allclose(frames[:, :2], (0.25, 0.5), atol=1e-4) and frames[-1, 2] > 0.99


def test_a_slow_subscriber_counts_its_loss_and_still_hears_the_end():
    broadcast = Broadcast(ANY_PORT, Keys(), QUEUE)
    clip = Clip("a", 1, None, 0, np.ones(2**14, "c8"), 1e3, None, None, 30.0, None)
    with AudioSubscriber(broadcast.address) as subscriber:
        until(lambda: broadcast.refresh() * 0 or broadcast.subscribers(b"") == 2)
        broadcast.publish([b"audio/a\0", b"\xc1"])
        sender = ClipSender(broadcast, "a")
        for _ in range(1000):
            sender.send(clip, patient=False)
        sender.end("it broke", all_ended=True, patient=False)
        heard = []
        with pytest.raises(RunError, match="it broke"):
            heard.extend(subscriber.clips(PATIENCE_S))
    broadcast.close()
    assert heard[0]._replace(samples=None) == clip._replace(samples=None)
    assert 0 < subscriber.counters["lost_samples"] == (1000 - len(heard)) * 2**14
    assert subscriber.counters["malformed_messages"] == 1


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("room")
    voices = [0.05 * syllables(rng, 3 * RATE_HZ, RATE_HZ, pitch_hz) for pitch_hz in (120, 190)]
    scene = free_field(rng, LinearArray.uniform(6, 0.04, 343.0), voices, (-30, 25))
    soundfile.write(folder / "room.wav", scene.mixture, RATE_HZ, "FLOAT")
    return folder, voices


def test_a_replay_pipes_every_sample_of_its_beams_and_writes_them_too(room):
    folder, voices = room
    beams = "--beam", 25, "--beam", -30, "--beam", 75
    done = doastream(*ROOM, *beams, "--audio", "-", "--separate", "out", cwd=folder)
    assert done.returncode == 0, done.stderr
    heard = np.frombuffer(done.stdout, "<i2").reshape(-1, 3).T / 32767
    assert error_db(heard[0], voices[1]) < -20 and error_db(heard[1], voices[0]) < -20
    assert heard[2].var() < 0.02 * voices[0].var()
    np.testing.assert_allclose(soundfile.read(folder / "out/beam-0002.wav")[0], heard[1], atol=1e-4)
    summary = json.loads((folder / "out/beam-0002.json").read_text())
    assert (summary["beam"], summary["angle_deg"], summary["complete"]) == (2, -30, True)
    assert (folder / "out/track-0002.wav").exists()


def test_a_subscriber_that_is_awaited_hears_all_of_a_replays_tracks(room):
    folder, voices = room
    settings = load_settings(
        input=str(folder / "room.wav"), spacing_m=0.04, audio=ANY_PORT, subscribers=1
    )
    with Supervisor(settings) as run, AudioSubscriber(run.audio_address) as subscriber:
        clips = list(subscriber.clips(PATIENCE_S))
        run.wait()
    for voice, angle_deg in zip(voices, (-30, 25), strict=True):
        own = [clip for clip in clips if abs(clip.angle_deg - angle_deg) < 2]
        assert len({clip.track for clip in own}) == 1 and own[0].sample_rate_hz == RATE_HZ
        assert error_db(np.concatenate([clip.samples for clip in own]), voice) < -20


def test_a_closed_pipe_ends_an_endless_run_in_good_order(tmp_path):
    words = "run", "sim:soak", "--beam", 0, "--audio", "-", "--out", "out.jsonl"
    with started(*words, cwd=tmp_path) as run:
        assert len(run.stdout.read(80_000)) == 80_000
        run.stdout.close()
        assert run.wait(PATIENCE_S) == 0
        assert not [each for each in lines(run.stderr.read()) if each["level"] == "error"]
    assert lines((tmp_path / "out.jsonl").read_text())


def test_live_tracks_go_on_while_no_one_reads_the_pipe(tmp_path):
    samples, out = plane_waves(2**17, 4, angles=(-35.0,)).astype(np.complex64), tmp_path / "o.jsonl"
    with Sender(sample_rate_hz=48_000) as sender:
        words = sender.address, "--spacing", 0.5, "--beam", -35, "--audio", "-", "--out", out
        with started("run", *words) as run:
            assert sender.wait_for_receiver(PATIENCE_S)
            for start in range(0, len(samples), 2**14):
                sender.send(samples[start : start + 2**14])
                until(lambda at=start: out.exists() and f'"end":{at + 2**14},' in out.read_text())
            sender.end()
            assert run.wait(PATIENCE_S) == 0
            heard = np.frombuffer(run.stdout.read(), "<c8")
            (counts,) = [each for each in lines(run.stderr.read()) if each["event"] == "separated"]
    assert 0 < len(heard) == len(samples) - counts["unheard_samples"] < len(samples) / 2
    assert np.mean(np.abs(heard) ** 2) == pytest.approx(np.mean(np.abs(samples) ** 2), rel=0.2)


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("--audio - --out -", "give --out a file"),
        ("--audio - --out /dev/stdout", "give --out a file"),
        ("--beam 10", "--audio - or"),
        ("--audio voices.wav", "--separate FOLDER"),
        ("--beam 120 --audio -", "from -90 to 90"),
    ],
)
def test_what_cannot_be_heard_is_refused_at_once(words, remedy):
    done = doastream("run", "sim:soak", *words.split(), stdin=subprocess.DEVNULL)
    assert (done.returncode, done.stdout) == (2, b"")
    assert done.stderr.decode().count(remedy) == 1
