"""Install doastream afresh, and use it as a user would: `python -m tests.packaging.check`.

By default, a wheel and a `git+file://` install of HEAD on this Python, with the kernels that the
checkout has compiled. `--full` compiles afresh on each Python, and checks the Dockerfile's build
steps. It needs `uv`, and a package index.
"""

import argparse
import http.client
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

from tests.support.deploy import dockerfile
from tests.support.project import PROJECT, ROOT

UV = shutil.which("uv", path=Path(sys.executable).parent) or "uv"
KERNELS = Path("pipeline/__pycache__/kernels")
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "NUMBA_"))}

LOCATE = """
import sys, numpy as np, doastream

assert doastream.__file__.startswith(sys.prefix), doastream.__file__
noise = np.random.default_rng(0).standard_normal((256, 8, 2)) @ [1, 1j]
for array in doastream.LinearArray.uniform(7), doastream.SpatialArray.circle(7, 0.5):
    samples = noise[:, 7:] * array.steering(40.0) + 0.03 * noise[:, :7]
    print(*(round(source.angle_deg) for source in doastream.locate(samples, array=array).sources))
"""


def run(*words, status=0, **options):
    options = {"env": ENVIRONMENT, "capture_output": True, "text": True} | options
    done = subprocess.run(list(map(str, words)), check=False, timeout=1200, **options)
    assert done.returncode == status, f"{words}: status {done.returncode}\n{done.stderr}"
    return done


class Install:
    """A virtual environment, used from a folder that holds a user's own modules."""

    def __init__(self, venv, **variables):
        self.venv, self.folder = venv, venv.with_name(f"{venv.name} user")
        (self.packages,) = venv.glob("lib/python*/site-packages")
        self.folder.mkdir()
        for name in "pipeline", "nodes":
            (self.folder / f"{name}.py").write_text("raise SystemExit('the wrong module')")
        # The user's cache is inside too, so that a read-only install leaves nowhere to write.
        environment = ENVIRONMENT | {"XDG_CACHE_HOME": str(venv / "cache")} | variables
        self.options = {"cwd": self.folder, "env": environment}
        self.prefix = []

    def doastream(self, *words, status=0):
        return run(*self.prefix, self.venv / "bin/doastream", *words, status=status, **self.options)

    def python(self, code, *flags, status=0):
        command = [*self.prefix, self.venv / "bin/python", *flags, "-c", code]
        return run(*command, status=status, **self.options)

    @contextmanager
    def read_only(self):
        """Folders only, as uv links files from its cache. Root must give up its privilege."""
        folders = [Path(folder) for folder, _, _ in os.walk(self.venv)]
        self.prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        try:
            for folder in folders:
                folder.chmod(0o555)
            run(*self.prefix, "touch", self.packages / KERNELS / "proof", status=1)
            yield
        finally:
            for folder in folders:
                folder.chmod(0o755)

    def watched(self, *words):
        """Run a command with its dashboard, and fetch that. Gives the output and the log."""
        command = [*self.prefix, self.venv / "bin/doastream", *words]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(
            [*command, "--dashboard-address=127.0.0.1:0"], **pipes, **self.options
        ) as process:
            try:
                log = ""
                while not (found := re.search(r"http://(127.0.0.1:\d+)", log)):
                    line = process.stderr.readline()
                    assert line, log
                    log += line
                check_dashboard(found[1])
                out, rest = process.communicate(timeout=600)
            finally:
                process.terminate()
        assert process.returncode == 0, log + rest
        return out, log + rest


def check_dashboard(address):
    with closing(http.client.HTTPConnection(address, timeout=600)) as server:
        for file in (ROOT / "nodes/dashboard/page").iterdir():
            server.request("GET", f"/{file.name}")
            assert server.getresponse().status == 200, file.name
            server.close()
        server.request("GET", "/events")
        assert any(b"angle_deg" in line for line in server.getresponse()), "the page got no track"


def check_use(install):
    """The demo, a circle and `locate`. Returns whether anything had to be compiled."""
    out, log = install.watched("demo", "--pace=4")
    assert "°" in out, out
    located = install.python(LOCATE, "-P")  # which keeps the user's modules off the path
    assert located.stdout.split() == ["40", "40"], located.stdout
    assert "pipeline.py hides" in install.python(LOCATE, status=1).stderr.splitlines()[-1]
    install.doastream("simulate", "kraken", "--out=scene")
    log += located.stderr
    log += install.watched("run", "scene.sigmf-meta", "--elevation=0", "--out=scene.jsonl")[1]
    score = install.doastream("evaluate", "scene.jsonl", "scene.truth.jsonl", "--json").stdout
    assert json.loads(score)["rmse_deg"] < 1, score
    return "compiling" in log


def check_read_only(install):
    with install.read_only():
        assert not check_use(install), "the precompiled kernels were not used"
        wideband = install.doastream("run", "sim:wideband", "--max-windows=8")
        assert "compiling" not in wideband.stderr and wideband.stdout.count("\n") == 8


def check_install(venv, python, source, kernels):
    """`kernels` spare it the compiling. With none, its first run must do that by itself."""
    run(UV, "venv", "--no-python-downloads", "--python", python, venv)
    requirement = f"doastream[dashboard] @ {source}"
    run(UV, "pip", "install", "--compile-bytecode", "--python", venv, requirement, cwd=venv)
    install = Install(venv)
    assert install.doastream("--version").stdout == f"doastream {PROJECT['version']}\n"
    for name in "pipeline", "nodes", "doastream":
        assert (install.packages / name / "py.typed").exists()
    refusal = install.doastream("batch", "scene", "--out=results", status=2).stderr
    assert 'pip install ".[batch]"' in refusal
    if kernels is None:
        assert check_use(install), "a first run did not say that it was compiling"
    elif kernels.exists():
        unfinished = shutil.ignore_patterns("*.tmp.*")  # tests beside this check may be saving one
        shutil.copytree(kernels, install.packages / KERNELS, ignore=unfinished)
    install.doastream("compile")
    check_read_only(install)
    return install.packages / KERNELS


def check_image(folder, python):
    """The Dockerfile's COPY, ENV and RUN up to the finished install, with no container."""
    venv, source, steps = folder / "image", folder / "src", dockerfile()
    source.mkdir()
    for names in (text.split()[:-1] for word, text in steps if word == "COPY" and text[0] != "-"):
        run("sh", "-c", f"git archive HEAD {' '.join(names)} | tar -xC '{source}'", cwd=ROOT)
    first = dict(reversed(steps))
    setup = f"{first['ARG']}; export {first['ENV']}; env | grep ^NUMBA_"
    variables = dict(line.split("=") for line in run("sh", "-c", setup).stdout.splitlines())
    script = first["RUN"].replace("/opt/doastream", str(venv)).replace("python", python, 1)
    run("sh", "-c", script, cwd=source, env=ENVIRONMENT | variables)
    install = Install(venv, **variables)
    check_read_only(install)
    with install.read_only():
        log = install.doastream("batch", "scene", "--out=results", "--workers=1").stderr
    assert "compiling" not in log and (install.folder / "results/scene.jsonl").exists()


def git_address():
    return f"git+{ROOT.as_uri()}@{run('git', 'rev-parse', 'HEAD', cwd=ROOT).stdout.strip()}"


@contextmanager
def step(name):
    began = time.monotonic()
    yield
    print(f"ok: {name}, in {time.monotonic() - began:.0f} s", flush=True)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", nargs="*", metavar="PYTHON", help="by default 3.11 and 3.13")
    full = parser.parse_args(argv).full
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(UV, "build", "--out-dir", folder, ROOT)  # by way of a source distribution
        (wheel,) = (path.as_uri() for path in folder.glob("*.whl"))
        if full is None:
            cache = os.environ.get("NUMBA_CACHE_DIR")
            kernels = Path(cache, "kernels") if cache else ROOT / KERNELS
            with step("a wheel"):
                kernels = check_install(folder / "wheel", sys.executable, wheel, kernels)
            if not (ROOT / ".git").exists():
                print("skipped: git+file, as this is no clone")
                return
            with step("git+file"):
                check_install(folder / "git", sys.executable, git_address(), kernels)
            return
        for number, wanted in enumerate(full or ("3.11", "3.13")):
            python = run(UV, "python", "find", "--system", wanted).stdout.strip()
            with step(f"a wheel on {wanted}"):
                kernels = check_install(folder / f"wheel{number}", python, wheel, None)
            with step(f"git+file on {wanted}"):
                check_install(folder / f"git{number}", python, git_address(), kernels)
        with step(f"the Dockerfile's steps on {wanted}"):
            check_image(folder, python)


if __name__ == "__main__":
    main()
