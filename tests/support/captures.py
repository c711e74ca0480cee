"""One scene, and ways to save it that do not use the code under test."""

import json
import struct

import h5py
import numpy as np
import scipy.io
import sigmf
import soundfile

from nodes.sources.base import InputOptions
from nodes.sources.opening import open_source


def plane_waves(samples=600, sensors=4, angles=(20.0,), noise=0.01, seed=0):
    """IQ of a half-wavelength array, (samples, sensors), well within full scale."""
    rng = np.random.default_rng(seed)
    steering = np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles)), np.arange(sensors)))
    signals = np.exp(2j * np.pi * rng.random((samples, len(angles)))) * 0.6 / len(angles)
    return signals @ steering + noise * rng.standard_normal((samples, sensors, 2)) @ [1, 1j]


def blocks_of(*inputs, **options):
    with open_source([str(name) for name in inputs], InputOptions(**options)) as source:
        return list(source)


def samples_of(*inputs, **options):
    return np.concatenate([block.samples for block in blocks_of(*inputs, **options)])


def info_of(*inputs, **options):
    with open_source([str(name) for name in inputs], InputOptions(**options)) as source:
        return source.describe(10.0)


def faults_of(*inputs, **options):
    with open_source([str(name) for name in inputs], InputOptions(**options)) as source:
        list(source)
        return " ".join(source.faults)


def indices_of(blocks):
    return np.concatenate([np.arange(block.start, block.end) for block in blocks])


def quantised(samples, dtype):
    """Interleaved components in a NumPy type; integers span ±1."""
    parts = np.ascontiguousarray(samples).view(np.float64)
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return parts.astype(dtype)
    half = 2.0 ** (8 * dtype.itemsize - 1)
    return np.round(parts * half + (half if dtype.kind == "u" else 0)).astype(dtype)


def save_sigmf(base, samples, datatype="cf32_le", captures=({},), **fields):
    order = ">" if datatype.endswith("_be") else "<"
    bits = int(datatype[2:].split("_")[0])
    quantised(samples, f"{order}{datatype[1]}{bits // 8}").tofile(f"{base}.sigmf-data")
    stated = {"core:datatype": datatype, "core:version": "1.2.0"}
    stated["core:num_channels"] = samples.shape[1]
    stated |= {key.replace("__", ":"): value for key, value in fields.items()}
    captures = [{"core:sample_start": 0} | capture for capture in captures]
    path = base.with_name(base.name + ".sigmf-meta")
    path.write_text(json.dumps({"global": stated, "captures": captures, "annotations": []}))
    return path


def heimdall_frame(
    samples, number, kind=0, sync=1, centre=433_000_000, overdrive=0, ms=None, gain=297
):
    """A frame at 1000 samples/s, its header filled in offset by offset."""
    count, channels = samples.shape
    header = bytearray(1024)
    for offset, code, value in [
        (0, "I", 0x2BF7B95A),
        (4, "I", kind),
        (28, "I", channels),
        (40, "Q", centre),
        (48, "Q", 2_400_000),
        (56, "Q", 1000),
        (64, "I", count),
        (72, "Q", 1_700_000_000_000 + ((number + 1) * count if ms is None else ms)),
        (84, "I", number),
        (96, "I", 3),
        (100, "I", 32),
        (104, "I", overdrive),
        *((108 + 4 * m, "I", gain) for m in range(min(channels, 32))),
        (236, "I", 1),
        (240, "I", sync),
        (1020, "I", 7),
    ]:
        struct.pack_into("<" + code, header, offset, value)
    return bytes(header) + samples.T.astype("<c8").tobytes()


def wav_header(channels, bits, slot_bytes, claimed, tag=1):
    """The 44 bytes with which a program begins a WAV at 8 kHz that it cannot come back to."""
    row = channels * slot_bytes
    layout = struct.pack("<IHHIIHH", 16, tag, channels, 8000, 8000 * row, row, bits)
    sizes = [struct.pack("<I", min(size, 2**32 - 1)) for size in (claimed + 36, claimed)]
    return b"RIFF" + sizes[0] + b"WAVEfmt " + layout + b"data" + sizes[1]


def save_mat73(path, name, samples):
    pairs = np.empty(samples.T.shape, [("real", "f8"), ("imag", "f8")])
    pairs["real"], pairs["imag"] = samples.T.real, samples.T.imag
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset(name, data=pairs, compression="gzip").attrs["MATLAB_class"] = b"double"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_iq_everywhere(folder, x):
    """{form: (inputs, options, largest error)} for complex samples."""
    sensors = x.shape[1]
    saved = {}

    def new(name, error=0.0, **options):
        saved[name] = ([folder / name], options, error)
        return folder / name

    np.save(new("c.npy"), x)
    np.save(new("fortran.npy"), np.asfortranarray(x))
    np.save(new("wide-big-endian.npy", 1e-7), x.T.astype(">c8", order="C"))
    np.savez(new("stored.npz"), x=x, rate=1000, positions=np.arange(sensors))
    np.savez_compressed(new("packed.npz", variable="x"), other=2 * x, x=np.asfortranarray(x))
    scipy.io.savemat(new("v4.mat"), {"x": x}, format="4")
    scipy.io.savemat(new("v5.mat"), {"note": "text", "x": x, "fs": 1.0})
    scipy.io.savemat(new("wide.mat", 1e-7), {"x": x.T.astype("c8")})
    inner = {"name": "a", "before": np.arange(5.0), "iq": x}
    scipy.io.savemat(new("v7.mat", variable="run.iq"), {"y": -x, "run": inner}, do_compression=True)
    save_mat73(new("v73.mat"), "x", x)
    with h5py.File(new("x.h5", variable="/site/iq"), "w") as file:
        file.create_dataset("site/iq", data=x[:, None, :], chunks=(50, 1, 2), compression="gzip")
        file["other"] = -x
    pairs = quantised(x, "i2").reshape(*x.shape, 2)
    np.save(new("pairs.npy", 3e-5), pairs)
    with h5py.File(new("pairs.h5", 3e-5), "w") as file:
        file["x"] = pairs.swapaxes(0, 1)
    soundfile.write(new("iq.wav", 3e-5, format="wav-iq"), quantised(x, "i2"), 100)
    x.tofile(new("numpy.bin", format="complex128", channels=sensors))
    for name, dtype, error in [("cf32", "<f4", 1e-7), ("ci16", "<i2", 3e-5), ("ci8", "i1", 6e-3)]:
        quantised(x, dtype).tofile(new(f"{name}.bin", error, format=name, channels=sensors))
    np.round(x.view(float) * 127.5 + 127.5).astype("u1").tofile(new("x.cu8", 9e-3, sensors=sensors))
    for m in range(sensors):
        x[:, m].astype("c8").tofile(folder / f"{m}.cfile")
        np.save(folder / f"{m}.npy", x[:, m])
        soundfile.write(folder / f"{m}.wav", pairs[:, m], 100)
        save_sigmf(folder / f"ch{m}", x[:, [m]], "cf64_le")
    for suffix, error in [("cfile", 1e-7), ("npy", 0.0)]:
        saved[f"each.{suffix}"] = ([folder / f"{m}.{suffix}" for m in range(sensors)], {}, error)
    saved["each.wav"] = ([folder / f"{m}.wav" for m in range(sensors)], {"format": "wav-iq"}, 3e-5)
    metas = [f"ch{m}.sigmf-meta" for m in range(sensors)]
    sigmf.SigMFCollection(metas, base_path=folder).tofile(new("all.sigmf-collection"))
    save_sigmf(folder / "pair", x)
    new("pair.sigmf-meta", 1e-7)
    for suffix in ("sigmf", "sigmf.gz", "sigmf.zip"):
        sigmf.fromfile(folder / "pair").tofile(new(f"packed.{suffix}", 1e-7))
    for number, part in enumerate(np.split(x, 12)):
        (folder / f"f_{number}.iqf").write_bytes(heimdall_frame(part, number) + bytes(262_144))
    saved["frames.iqf"] = (sorted(folder.glob("*.iqf")), {}, 1e-7)
    np.savetxt(new("j.csv"), x, delimiter=",")
    new("i.csv").write_text("\n".join(",".join(f"{v:.17g}"[:-1] + "i" for v in row) for row in x))
    titles = ",".join(f"I{m},Q{m}" for m in range(sensors))
    np.savetxt(new("iq.csv"), x.view(float), delimiter=",", header=titles, comments="")
    return saved


def save_audio_everywhere(folder, x, rate=8000):
    """{form: (inputs, options, largest error)} for real samples."""
    saved = {}
    for name, subtype, error in [
        ("16.wav", "PCM_16", 4e-5),
        ("24.wav", "PCM_24", 2e-7),
        ("8.wav", "PCM_U8", 8e-3),
        ("double.wav", "DOUBLE", 0.0),
        ("x.rf64", "FLOAT", 1e-7),
        ("x.flac", "PCM_24", 2e-7),
        ("s24_le.raw", "PCM_24", 2e-7),
        ("s16.raw", "PCM_16", 4e-5),
    ]:
        soundfile.write(folder / name, x, rate, subtype)
        options = {"format": name[:-4], "channels": x.shape[1]} if name.endswith("raw") else {}
        saved[name] = ([folder / name], options, error)
    files = [folder / f"{m}.wav" for m in range(x.shape[1])]
    for path, channel in zip(files, x.T, strict=True):
        soundfile.write(path, channel, rate, "FLOAT")
    np.save(folder / "int.npy", quantised(x, "i2"))
    scipy.io.savemat(folder / "int.mat", {"x": quantised(x, "i2")})
    np.savetxt(folder / "real.txt", x)
    return saved | {
        "each.wav": (files, {}, 1e-7),
        "int.npy": ([folder / "int.npy"], {}, 2e-5),
        "int.mat": ([folder / "int.mat"], {}, 2e-5),
        "real.txt": ([folder / "real.txt"], {}, 0.0),
        "real.sigmf": ([save_sigmf(folder / "real", x, "ri16_le")], {}, 2e-5),
    }
