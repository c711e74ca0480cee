"""`locate`, and all that it returns, in a process that behaves as one does on Windows."""

import os
import subprocess
import sys

import numpy as np
import soundfile

from tests.support.captures import plane_waves, save_sigmf
from tests.support.project import ROOT

PROGRAM = """
import tests.support.no_posix
from doastream import *

for name, kind in ("x.npy", None), ("x.csv", None), ("x.sigmf-meta", None), ("x.wav", "wav-iq"):
    found = locate(name, config="settings.toml", format=kind, out="out.jsonl")
    assert round(found.sources[0].angle_deg) == 20, name
assert len(locate("sim:static", stop=1).sources) == 2
for name in "out.csv", "out.jsonl":
    found.save(name)
    assert load_results(name).sources == found.sources
found.plot().savefig("out.png")
print(found, len(found.to_pandas()), found._repr_html_())
"""


def test_it_needs_no_posix(tmp_path):
    iq = plane_waves()
    np.save(tmp_path / "x.npy", iq)
    np.savetxt(tmp_path / "x.csv", iq, delimiter=",")
    save_sigmf(tmp_path / "x", iq)
    soundfile.write(tmp_path / "x.wav", iq.view(float), 8000, "FLOAT")
    (tmp_path / "a.csv").write_text("x\n0\n0.5\n1\n1.5\n")
    (tmp_path / "settings.toml").write_text('geometry = "a.csv"\ncentre_frequency = 299792458')
    done = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", "-c", PROGRAM],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()
    assert "+20.0°" in done.stdout.decode("cp1252")
