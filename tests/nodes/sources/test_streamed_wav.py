"""WAV that was written to a pipe, and saved to a file."""

import struct

import numpy as np
import pytest

from tests.support.captures import (
    faults_of,
    info_of,
    plane_waves,
    quantised,
    samples_of,
    wav_header,
)

AUDIO = np.ascontiguousarray(plane_waves(200).real)
PCM = quantised(AUDIO, "<i2").tobytes()
PLACEHOLDERS = {"sox": 0x7FFFF000, "arecord": 0x80000000, "ffmpeg": 0xFFFFFFFF}


def save_sparse(path, header, data_bytes, trailer=b""):
    """A file that ends in AUDIO, and takes no room for the silence before it."""
    with path.open("wb") as file:
        file.write(header)
        file.seek(len(header) + data_bytes - len(PCM))
        file.write(PCM + trailer)
    return path


@pytest.mark.parametrize("program", PLACEHOLDERS)
def test_a_short_one_is_not_called_truncated(tmp_path, program):
    (path := tmp_path / "x.wav").write_bytes(wav_header(4, 16, 2, PLACEHOLDERS[program]) + PCM)
    np.testing.assert_allclose(samples_of(path), AUDIO, atol=4e-5)
    assert not faults_of(path)


def test_nor_is_a_compressed_one(tmp_path):
    (path := tmp_path / "x.wav").write_bytes(wav_header(4, 8, 1, 0x7FFFF000, tag=7) + bytes(800))
    assert len(samples_of(path)) == 200 and not faults_of(path)


@pytest.mark.parametrize("claimed", [*PLACEHOLDERS.values(), 1 << 30], ids=[*PLACEHOLDERS, "wraps"])
def test_a_long_one_is_read_beyond_its_placeholder(tmp_path, claimed):
    path = save_sparse(tmp_path / "x.wav", wav_header(4, 16, 2, claimed), 5 << 30)
    assert info_of(path).samples == (5 << 30) // 8
    tail = samples_of(path, start_s=((5 << 30) // 8 - 200) / 8000)
    np.testing.assert_allclose(tail, AUDIO, atol=4e-5)


def test_a_true_length_of_2_gib_is_believed(tmp_path):
    header, trailer = bytearray(wav_header(4, 16, 2, 1 << 31)), b"LIST" + bytes(60)
    struct.pack_into("<I", header, 4, (1 << 31) + 36 + len(trailer))
    assert info_of(save_sparse(tmp_path / "x.wav", header, 1 << 31, trailer)).samples == 1 << 28


def test_a_file_of_3_gib_that_was_cut_is_still_called_truncated(tmp_path):
    (path := tmp_path / "x.wav").write_bytes(wav_header(4, 16, 2, 3 << 30) + PCM)
    assert "truncated" in faults_of(path)
