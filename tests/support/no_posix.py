"""Importing this takes from the process what Windows lacks. Use -X warn_default_encoding."""

import enum
import errno
import fcntl
import os
import signal
import socket
import subprocess  # noqa: F401 - on Windows it has other code, so it is loaded as it is
import sys
import warnings

_SIGNALS = ["SIGABRT", "SIGFPE", "SIGILL", "SIGINT", "SIGSEGV", "SIGTERM"]
_LACKING = {
    os: """fork register_at_fork getuid geteuid pread pwrite fchmod chown killpg mkfifo sysconf
        statvfs fdatasync sched_getaffinity sched_getscheduler O_NONBLOCK WNOHANG""",
    signal: "pthread_sigmask setitimer alarm",
    socket: "AF_UNIX",
}
_fsync = os.fsync


def _fsync_for_writers(fd):
    if fcntl.fcntl(fd, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, os.strerror(errno.EBADF))
    _fsync(fd)


for name in signal.Signals.__members__.keys() - set(_SIGNALS):
    delattr(signal, name)
signal.Signals = enum.IntEnum("Signals", {name: getattr(signal, name) for name in _SIGNALS})
for module, names in _LACKING.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.modules |= dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios"])
os.fsync = _fsync_for_writers
warnings.filterwarnings("error", category=EncodingWarning, module=r"(nodes|pipeline|doastream)\b")
sys.stdout.reconfigure(encoding="cp1252")  # as it is when redirected
