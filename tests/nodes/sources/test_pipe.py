import io
import os
import re
import struct

import numpy as np
import pytest
import soundfile
from structlog.testing import capture_logs

from nodes.sources.base import InputOptions
from nodes.sources.opening import open_source
from pipeline.errors import InputError
from tests.support.captures import plane_waves, quantised, samples_of, wav_header
from tests.support.project import ROOT

AUDIO = np.ascontiguousarray(plane_waves(200).real)


def through_a_pipe(folder, data, **options):
    """Sends 7 bytes at a time, so that reads end inside headers and snapshots."""
    os.mkfifo(folder / "pipe")
    with open_source([str(folder / "pipe")], InputOptions(**options)) as source:
        assert source.read(0.01) is None
        blocks = []
        with (folder / "pipe").open("wb", buffering=0) as pipe:
            for at in range(0, len(data), 7):
                pipe.write(data[at : at + 7])
                try:
                    blocks.append(source.read(0.0))
                except EOFError:
                    break
        blocks = [block for block in [*blocks, *source] if block]
        assert [block.start for block in blocks] == [0] + [block.end for block in blocks[:-1]]
        return source.describe(0.0), np.concatenate([block.samples for block in blocks])


def wav(subtype):
    file = io.BytesIO()
    soundfile.write(file, AUDIO, 8000, subtype, format="WAV")
    return bytearray(file.getvalue())


def test_raw_samples_with_a_ragged_end(tmp_path):
    data = quantised(AUDIO, ">i2").tobytes() + b"odd"
    info, samples = through_a_pipe(tmp_path, data, format="S16_BE", channels=4)
    assert (info.channels, info.real, info.samples) == (4, True, None)
    np.testing.assert_allclose(samples, AUDIO, atol=2e-5)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_a_wav_header_describes_the_stream_and_its_trailer_is_no_sample(tmp_path, subtype):
    info, samples = through_a_pipe(tmp_path, wav(subtype) + b"LIST" + bytes(60))
    assert (info.channels, info.sample_rate_hz) == (4, 8000)
    np.testing.assert_allclose(samples, AUDIO, atol=4e-5)


@pytest.mark.parametrize("claimed", [0, 0x80000000])
def test_a_wav_of_unknown_length_wins_over_format(tmp_path, claimed):
    data = wav("PCM_16")
    struct.pack_into("<I", data, data.index(b"data") + 4, claimed)
    _, samples = through_a_pipe(tmp_path, data, format="s16", channels=4)
    np.testing.assert_allclose(samples, AUDIO, atol=4e-5)


@pytest.mark.parametrize(("data", "message"), [(bytes(50), "--format"), (b"", "ended before")])
def test_a_pipe_that_says_nothing_of_itself(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        through_a_pipe(tmp_path, data)


@pytest.mark.parametrize("padding", ["sign", "zero"])
def test_alsas_24_bits_in_four_bytes(tmp_path_factory, padding):
    numbers = np.round(AUDIO * 2**23).astype("<i4")
    raw = (numbers if padding == "sign" else numbers & 0xFFFFFF).tobytes()
    for data, options in [
        (wav_header(4, 24, 4, 0x80000000) + raw, {}),
        (raw, {"format": "S24_LE", "channels": 4}),
        (raw, {"format": "s24_32", "channels": 4}),
    ]:
        folder = tmp_path_factory.mktemp("alsa")
        (folder / "file").write_bytes(data)
        np.testing.assert_allclose(through_a_pipe(folder, data, **options)[1], AUDIO, atol=2e-7)
        np.testing.assert_allclose(samples_of(folder / "file", **options), AUDIO, atol=2e-7)


@pytest.mark.parametrize(("name", "width"), [("s24_le", 4), ("S24_LE", 3)])
def test_24_bits_that_are_packed_the_other_way_are_refused(tmp_path, name, width):
    data = np.round(AUDIO * 2**23).astype("<i4").view("u1").reshape(-1, 4)[:, :width].tobytes()
    (tmp_path / "file").write_bytes(data)
    remedy = "s24_32" if width == 4 else "s24 for three"
    with pytest.raises(InputError, match=remedy):
        through_a_pipe(tmp_path, data, format=name, channels=4)
    with pytest.raises(InputError, match=remedy):
        samples_of(tmp_path / "file", format=name, channels=4)


def test_the_end_of_arecords_wav_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr("nodes.sources.feeds.pipe.ARECORD_LIMIT_BYTES", 8000)
    with capture_logs() as logs:
        through_a_pipe(tmp_path, wav_header(4, 16, 2, 0x80000000) + bytes(8000))
    assert ["-t raw" in entry["event"] for entry in logs] == [True]


def test_the_manuals_arecord_pipes_never_end():
    pages = "".join(page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    commands = re.findall(r"(?m)^arecord .*\|", pages)
    assert commands and all("-t raw" in command for command in commands)
