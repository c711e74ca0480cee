import io
import os
import struct

import numpy as np
import pytest
import soundfile

from nodes.sources.base import InputOptions
from nodes.sources.opening import open_source
from pipeline.errors import InputError
from tests.support.captures import plane_waves, quantised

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
