"""A scenario as a SigMF recording or a WAV, and its truth file."""

from dataclasses import replace
from pathlib import Path

from nodes.files.guard import cannot_write
from nodes.navigation.navigator import navigator_for, with_station
from nodes.recording.parts import DATA, META, base_name
from nodes.recording.writer import SigmfWriter
from nodes.reports.truth import write_truth
from nodes.settings.model import StreamSettings
from nodes.sources.base import InputOptions
from nodes.sources.feeds.simulated import SimulatedSource
from nodes.sources.shaping import Shaped
from pipeline.array.measured import MeasuredArray
from pipeline.errors import InputError
from pipeline.metrics.truth import Truth
from pipeline.simulation.scenario import Scenario

MAX_LAPS = 10_000

_WAV, _TRUTH = ".wav", ".truth.jsonl"
_LARGEST_WAV_BYTES = 2**32 - 2**16
_OTHER_FORMATS = (".flac", ".npy", ".npz", ".mat", ".h5", ".hdf5", ".csv", ".jsonl")


def adjusted(scenario: Scenario, seed: int | None, duration_s: float | None) -> Scenario:
    """The scenario with another seed, and repeating if it is to last longer than its scene."""
    if duration_s is not None and not 1 <= duration_s * scenario.sample_rate_hz < 2**60:
        raise InputError(f"--duration is {duration_s:g}: give seconds, enough for one sample")
    return replace(
        scenario,
        seed=scenario.seed if seed is None else seed,
        repeat=scenario.repeat or (duration_s or 0) > scenario.duration_s,
    )


def output_paths(base: Path) -> list[Path]:
    """The metadata and the samples, or else a WAV; and the truth."""
    if base.suffix.lower() == _WAV:
        return [base, base.with_suffix(_TRUTH)]
    if base.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"a scene is written as SigMF or WAV, and {base} names a {base.suffix} file: "
            f"give --out {base.with_suffix('')}"
        )
    return [Path(base_name(str(base)) + suffix) for suffix in (META, DATA, _TRUTH)]


def export(scenario: Scenario, base: Path, duration_s: float | None = None) -> None:
    """Write `duration_s` of the scenario, or one playing of its scene."""
    duration_s = duration_s or scenario.lap_s
    if duration_s > MAX_LAPS * scenario.lap_s:
        raise InputError(f"--duration is over {MAX_LAPS} times the scene's: give a shorter one")
    wav = base.suffix.lower() == _WAV
    if wav and not (scenario.real and scenario.sample_rate_hz % 1 == 0 and not scenario.dropouts):
        raise InputError(
            "a WAV holds real samples at a whole rate with no dropouts, and this scene's are not: "
            f"give --out {base.with_suffix('')} for SigMF"
        )
    options = InputOptions(stop_s=duration_s)
    simulated = SimulatedSource(scenario, options)
    try:
        base.parent.mkdir(parents=True, exist_ok=True)
        truth = Truth.of(scenario, duration_s)
        # A truth must open by itself, and a measured response is a file of its own.
        stated = None if isinstance(scenario.array, MeasuredArray) else scenario
        write_truth(output_paths(base)[-1], replace(truth, scenario=stated))
        if wav:
            _write_wav(base, scenario, duration_s, Shaped(simulated, options))
            return
        info = with_station(StreamSettings(), simulated.describe(0), simulated)
        navigator = navigator_for(StreamSettings(), info, simulated)
        with SigmfWriter(base, info) as writer:
            for block in Shaped(simulated, options):
                for piece, route in navigator.along(block) if navigator else [(block, ())]:
                    writer.write(piece, route)
    except OSError as error:
        raise cannot_write(base, error) from None


def _write_wav(path: Path, scenario: Scenario, duration_s: float, blocks: Shaped) -> None:
    """In 32-bit floats, as they are."""
    import soundfile

    rate_hz, channels = round(scenario.sample_rate_hz), scenario.array.sensors
    form = "WAV" if 4 * channels * rate_hz * duration_s < _LARGEST_WAV_BYTES else "RF64"
    path.write_bytes(b"")  # for an error that says its cause
    try:
        with soundfile.SoundFile(path, "w", rate_hz, channels, "FLOAT", format=form) as file:
            for block in blocks:
                file.write(block.samples)
    except (soundfile.SoundFileError, OverflowError) as error:
        raise InputError(f"cannot write {path} ({error}): check the disk, or write SigMF") from None
