"""Hosts of our own on one machine: Linux namespaces on a bridge that leads nowhere else.

Each host also has its own /etc and /run, so that names resolve, and configuration and keys lie at
the paths that a deployment gives them. Nothing outlives the processes that hold the namespaces.
"""

import ctypes
import http.client
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.nodes import COMMAND, PATIENCE_S, lines
from tests.support.tools import program

_PROGRAMS = {"doastream": COMMAND, "python": [sys.executable]}
_OWN_FOLDERS = "etc", "run"


@contextmanager
def network(folder):
    """Skips the test where namespaces cannot be made."""
    for tool in "unshare", "nsenter", "ip":
        program(tool)
    trial = ["unshare", "--net", "--mount", "ip", "link", "add", "type", "veth"]
    if refusal := subprocess.run(trial, capture_output=True, text=True, check=False).stderr:
        pytest.skip(f"network namespaces cannot be made here: {refusal.strip()}")
    with ExitStack() as stack:
        yield Network(folder, stack)


class Network:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.hosts, self.started = folder, stack, {}, []
        self._switch = Host(self, "switch")
        self._switch.ip("link add bridge0 up type bridge")

    def host(self, name, *aliases):
        host = self.hosts[name] = Host(self, name)
        host.address, host.names = f"192.0.2.{len(self.hosts)}", (name, *aliases)
        host.port = f"port{len(self.hosts)}"
        self._switch.ip(f"link add {host.port} type veth peer name eth0 netns {host.pid}")
        self._switch.ip(f"link set {host.port} up")
        host.ip(f"address add {host.address}/24 dev eth0")
        host.ip("link set eth0 up")
        self.restore(host)
        known = [f"{each.address} {' '.join(each.names)}\n" for each in self.hosts.values()]
        for each in self.hosts.values():
            each.put("/etc/hosts", "".join(["127.0.0.1 localhost\n", *known]))
        return host

    def cut(self, host):
        """At the switch: packets vanish, and neither end is told."""
        self._switch.ip(f"link set {host.port} nomaster")

    def restore(self, host):
        self._switch.ip(f"link set {host.port} master bridge0")

    def until(self, condition):
        """Fails at once, and with its log, if anything that was started has exited."""
        deadline = time.monotonic() + PATIENCE_S
        while not (value := condition()):
            for process, log in self.started:
                assert process.poll() is None, f"{process.args} exited: {log.read_text()}"
            assert time.monotonic() < deadline, [log.read_text() for _, log in self.started]
            time.sleep(0.2)
        return value


class Host:
    def __init__(self, network, name):
        self._network, self.root = network, network.folder / name
        for folder in _OWN_FOLDERS:
            (self.root / folder).mkdir(parents=True)
        self.put("/etc/nsswitch.conf", "hosts: files\n")
        for shared in filter(Path.exists, map(Path, ("/etc/passwd", "/etc/ld.so.cache"))):
            self.put(shared, shared.read_bytes())
        # It waits on its input, and so ends with the test, however that ends.
        script = 'for f; do mount -n --bind "$f" "/$f" || exit; done; echo; exec cat'
        holder = subprocess.Popen(
            ["unshare", "--net", "--mount", "sh", "-c", script, "sh", *_OWN_FOLDERS],
            cwd=self.root,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.pid = network.stack.enter_context(holder).pid
        assert holder.stdout.readline()
        self.ip("link set lo up")

    def put(self, path, content):
        file = self.root / Path(path).relative_to("/")
        assert Path(path).parts[1] in _OWN_FOLDERS
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content.encode() if isinstance(content, str) else content)

    def ip(self, words):
        subprocess.run(
            ["nsenter", f"--target={self.pid}", "--net", "ip", *words.split()], check=True
        )

    def run(self, *words):
        return subprocess.run(self._within(words), capture_output=True, timeout=60, check=False)

    def start(self, *words):
        """A service, whose standard output is the file `process.out`."""
        started = self._network.started
        out, log = (self.root / f"{len(started)}.{kind}" for kind in ("out", "log"))
        with out.open("wb") as stdout, log.open("wb") as stderr:
            process = subprocess.Popen(
                self._within(words), stdout=stdout, stderr=stderr, start_new_session=True
            )
        process.out = out
        started.append((process, log))
        self._network.stack.callback(_kill, process)
        return process

    def get(self, address, path):
        """The body of a good answer to a request that is made from this host, or None."""

        def request():
            with Path(f"/proc/{self.pid}/ns/net").open() as namespace:  # for this thread alone
                assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0
            connection = http.client.HTTPConnection(address, timeout=5)
            try:
                connection.request("GET", path)
                answer = connection.getresponse()
                return answer.read().decode() if answer.status == 200 else None
            except OSError:
                return None
            finally:
                connection.close()

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(request).result()

    def streams_at(self, address):
        """A node's health by stream, once it has any: its first beat may follow its results."""
        return self._network.until(
            lambda: json.loads(self.get(address, "/alive") or "{}").get("streams")
        )

    def _within(self, words):
        program = _PROGRAMS.get(Path(words[0]).name, words[:1])
        enter = ["nsenter", f"--target={self.pid}", "--net", "--mount", f"--wd={self.root}"]
        return [*enter, *program, *words[1:]]


def printed(process):
    """The whole JSON lines that a service has printed so far."""
    return lines(process.out.read_bytes().rpartition(b"\n")[0])


def _kill(process):
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
