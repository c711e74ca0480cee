"""A track's files, read back by libsndfile, SciPy and the SigMF library."""

import csv
import json
from collections import Counter

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf
import soundfile

from nodes.separated.folder import Folder
from nodes.separated.track import Origin
from nodes.separated.wav import WavWriter
from pipeline.separation.separator import Piece, Progress
from pipeline.separation.trajectories import Report
from pipeline.types import ExtendedTrack, Span
from tests.support.disk import files_limited_to

SOUND = np.linspace(-2, 2, 1000, dtype=np.float32)
MICROPHONES, RADIO = Origin("default", True, 1000.0, None), Origin("default", False, 4000.0, 90.0)
UTC_NS = 1_700_000_000 * 10**9


def write(path, origin, *pieces, reports=()):
    counters = Counter()
    folder = Folder(path, origin, counters)
    folder.take(Progress(list(pieces), list(reports), []))
    folder.close()
    return counters


def sound(start):
    return Piece(7, start, SOUND, 1, 0.0, None)


def summary(path):
    return json.loads(path.read_text())


def test_sound_keeps_its_time_across_a_gap_and_a_long_gap_begins_another_file(tmp_path):
    counters = write(tmp_path / "new", MICROPHONES, sound(500), sound(1750), sound(2**40))
    expected = np.concatenate([SOUND, np.zeros(250), SOUND])
    path = tmp_path / "new/track-0007.wav"
    for samples, rate_hz in soundfile.read(path), scipy.io.wavfile.read(path)[::-1]:
        assert rate_hz == 1000 and np.array_equal(samples, expected)
    said = summary(path.with_suffix(".json"))
    assert (said["start_time"], said["end_time"], said["gaps"]) == (0.5, 2.75, [[1.5, 1.75]])
    assert said["lost_samples"] == 250 and said["complete"]
    assert summary(tmp_path / "new/track-0007_2.json")["start"] == 2**40
    assert counters == {"files": 2, "written_samples": 3000}


def test_iq_is_valid_sigmf_with_its_times_frequencies_and_direction(tmp_path):
    iq = (SOUND * 1j).astype(np.complex64)
    pieces = [Piece(1, 100, iq, 4, 433e6, UTC_NS), Piece(1, 1100, iq, 4, 434e6, UTC_NS + 10**9)]
    reports = [
        Report(Span(n, 0, 64, n / 2, UTC_NS), ExtendedTrack(1, angle, 0, 1, n == 2, 10, 433e6, 500))
        for n, angle in enumerate([178.0, -176.0, 0.0])
    ]
    write(tmp_path, RADIO, *pieces, reports=reports)
    recording = sigmf.fromfile(tmp_path / "track-0001")
    recording.validate()
    assert np.array_equal(recording.read_samples(), np.tile(iq, 2))
    assert recording.get_global_field("core:sample_rate") == 1000
    assert [(c["core:frequency"], c["core:datetime"][:19]) for c in recording.get_captures()] == [
        (433e6, "2023-11-14T22:13:20"),
        (434e6, "2023-11-14T22:13:21"),
    ]
    (note,), said = recording.get_annotations(), summary(tmp_path / "track-0001.json")
    assert note["doastream:angle_deg"] == said["angle_deg"] == pytest.approx(-179)
    assert (said["bearing_deg"], said["start"], said["end"]) == (pytest.approx(271), 400, 8400)
    assert said["end_utc"] == "2023-11-14T22:13:22.000000Z"
    rows = list(csv.DictReader((tmp_path / "track-0001.csv").read_text().splitlines()))
    assert [(row["time"], row["bearing_deg"], row["coasting"]) for row in rows] == [
        ("0.0", "268.0", "false"),
        ("0.5", "274.0", "false"),
        ("1.0", "90.0", "true"),
    ]


def test_a_wav_becomes_rf64_past_four_gibibytes(tmp_path):
    """The silence between is a hole in the file, which takes no room."""
    writer, far = WavWriter(tmp_path / "long.wav", 48_000), 2**30
    writer.write(0, SOUND)
    assert soundfile.info(tmp_path / "long.wav").format == "WAV"
    writer.write(far, SOUND)
    writer.close()
    with soundfile.SoundFile(tmp_path / "long.wav") as file:
        assert (file.format, file.frames) == ("RF64", far + 1000)
        file.seek(far)
        assert np.array_equal(file.read(), SOUND)


def test_no_file_is_overwritten(tmp_path):
    (tmp_path / "track-0007.wav").write_text("mine")
    (tmp_path / "track-0007_2.csv").symlink_to(tmp_path / "nowhere")
    write(tmp_path, MICROPHONES, sound(0))
    write(tmp_path, MICROPHONES, sound(9))
    assert (tmp_path / "track-0007.wav").read_text() == "mine"
    assert not (tmp_path / "nowhere").exists()
    assert [summary(tmp_path / f"track-0007_{n}.json")["start"] for n in (3, 4)] == [0, 9]


@pytest.mark.parametrize("name", ["../../up", "-rf", "a/b", '"$(x)",=1', "..", "ü" * 64])
def test_a_streams_name_stays_text(tmp_path, name):
    write(tmp_path / "in/here", MICROPHONES._replace(stream=name), sound(0))
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(files) == 3 and {path.parent for path in files} == {tmp_path / "in/here"}
    assert all(path.name.startswith("track-") and path.name.isascii() for path in files)
    assert summary(files[0].with_suffix(".json"))["stream"] == name


@pytest.mark.parametrize("origin", [MICROPHONES, RADIO], ids=["sound", "radio"])
def test_a_full_disk_costs_only_the_samples_that_did_not_fit(tmp_path, origin):
    samples = SOUND if origin.real else SOUND.astype(np.complex64)
    folder = Folder(tmp_path, origin, counters := Counter())
    for n, limit in enumerate([100, 2**20, samples.nbytes + 501, 2**20, 5000]):
        with files_limited_to(limit):
            folder.take(Progress([Piece(7, 1000 * n, samples, 1, 0.0, None)], [], []))
        assert n or not list(tmp_path.iterdir())
    folder.close()
    assert counters == {"files": 1, "written_samples": 2000, "unwritten_samples": 3000}
    said = summary(tmp_path / "track-0007.json")
    assert (said["start"], said["end"], said["lost_samples"]) == (1000, 5000, 2000)
    if origin.real:
        written = soundfile.read(tmp_path / said["signal"])[0]
        assert np.array_equal(written, np.concatenate([SOUND, 0 * SOUND, SOUND]))
    else:
        recording = sigmf.fromfile(tmp_path / said["signal"])
        assert np.array_equal(recording.read_samples(), np.tile(samples, 2))
        assert [each["core:global_index"] for each in recording.get_captures()] == [1000, 3000]
