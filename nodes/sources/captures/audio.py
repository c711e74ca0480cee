"""WAV, RF64, FLAC and whatever else libsndfile reads."""

import re
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from nodes.samples.encoding import join_parts
from nodes.samples.info import SourceInfo, check_channels
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import GaplessCapture
from nodes.sources.captures.raw import RawCapture
from nodes.sources.captures.wav_header import MAX_HEADER_BYTES, WavHeader, is_wav, parse_wav_header
from pipeline.errors import InputError
from pipeline.types import Samples

# libsndfile shortens a chunk that runs past the end of the file, and says so only in its log.
_SHORTENED = re.compile(r"^\s*(?:data|SSND|Riff size)\s*: (\d+) \(should be (\d+)\)", re.MULTILINE)
_SALVAGE_SAMPLES = 256
_UNKNOWN_FRAMES = (1 << 63) - 1  # a FLAC stream that was written to a pipe


class _Audio(GaplessCapture):
    def __init__(self, path: Path, file: soundfile.SoundFile) -> None:
        check_channels(file.channels, str(path))
        info = SourceInfo(file.channels, True, float(file.samplerate), samples=file.frames)
        super().__init__(str(path), info)
        self._file = file
        self._dtype = "float64" if file.subtype in ("DOUBLE", "PCM_32") else "float32"
        if any(int(said) > int(held) for said, held in _SHORTENED.findall(file.extra_info)):
            self.faults.append(f"{path} is truncated: it ends after {file.frames} samples")

    def take(self, start: int, stop: int) -> Samples:
        try:
            if self._file.tell() != start:
                self._file.seek(start)
            return self._file.read(stop - start, self._dtype, always_2d=True)
        except soundfile.LibsndfileError:
            return self._salvage(start, stop)

    def _salvage(self, start: int, stop: int) -> Samples:
        """What can be decoded before the damage in a compressed file."""
        pieces = [np.empty((0, self.info.channels), self._dtype)]
        with soundfile.SoundFile(self.name) as file:
            try:
                file.seek(start)
                for first in range(start, stop, _SALVAGE_SAMPLES):
                    count = min(_SALVAGE_SAMPLES, stop - first)
                    pieces.append(file.read(count, self._dtype, always_2d=True))
            except soundfile.LibsndfileError:
                pass  # the caller reports a short read as truncation
        return np.concatenate(pieces)


class _Pairs(GaplessCapture):
    """Neighbouring channels as I and Q, as SDR programs record them."""

    def __init__(self, audio: GaplessCapture) -> None:
        channels = audio.info.channels
        if channels % 2:
            raise InputError(
                f"{audio.name} has {channels} channels, but wav-iq needs an I and a Q for each "
                "sensor: leave out --format"
            )
        super().__init__(audio.name, replace(audio.info, channels=channels // 2, real=False))
        self._audio, self.faults = audio, audio.faults

    def take(self, start: int, stop: int) -> Samples:
        samples = self._audio.take(start, stop)
        return join_parts(samples[:, ::2], samples[:, 1::2])


def open_audio_iq(path: Path, options: InputOptions, files: ExitStack) -> GaplessCapture:
    return _Pairs(open_audio(path, options, files))


def open_audio(path: Path, options: InputOptions, files: ExitStack) -> GaplessCapture:
    with path.open("rb") as raw:
        head = raw.read(MAX_HEADER_BYTES)
    header = None
    with suppress(InputError):  # libsndfile may make more of it
        header = parse_wav_header(str(path), head) if is_wav(head) else None
    if header is not None and (capture := _open_misdescribed(path, header, head, files)):
        return capture
    file = files.enter_context(soundfile.SoundFile(path))
    if file.frames == _UNKNOWN_FRAMES:
        raise InputError(f"{path} does not give its length: encode it again, as `flac -f` does")
    audio = _Audio(path, file)
    if header is not None and header.streamed:
        audio.faults.clear()
        if path.stat().st_size > header.file_bytes + 1:
            audio.faults.append(f"{path} is read only as far as its header says: convert it to PCM")
    return audio


def _open_misdescribed(
    path: Path, header: WavHeader, head: bytes, files: ExitStack
) -> GaplessCapture | None:
    """A WAV that libsndfile would cut short or misread, as the raw samples that it holds."""
    encoding, size = header.encoding, path.stat().st_size
    if encoding is None or (encoding.padded and encoding.packing_fault(head[header.size :])):
        return None
    held, claimed = size - header.size, header.claimed_bytes
    finished = size == header.file_bytes and 0 < claimed <= held
    wrapped = size > header.file_bytes and (size - header.file_bytes) % (1 << 32) == 0
    open_ended = not finished and (header.streamed or wrapped or not claimed)
    if not (held and (open_ended or encoding.padded)):
        return None
    length = held if open_ended else min(claimed, held)
    capture = RawCapture(path, encoding, header.info, files, header.size, length)
    capture.faults.clear()
    if not claimed:
        capture.faults.append(f"{path} was never closed: it is read to its end")
    elif length < claimed and not open_ended:
        capture.faults.append(f"{path} is truncated: it ends after {capture.info.samples} samples")
    return capture
