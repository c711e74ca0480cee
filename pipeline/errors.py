"""The one exception that means "the input is wrong", and the wording of its settings.

Messages are written once, and name settings by their flags. `for_caller` rewords them for a
program that called us from Python, so that each reader sees the names that they can type.
"""

import inspect
import re
from collections.abc import Callable
from types import FrameType

_PACKAGES = ("pipeline", "nodes", "doastream")

# What the classes of `pipeline` call each setting that they have.
_FIELDS = {
    "band": "band_hz",
    "centre_frequency": "centre_hz",
    "coast": "coast_s",
    "elevation": "elevation_deg",
    "frequency": "frequency_hz",
    "ignore": "ignore_deg",
    "range": "range_m",
    "sample_rate": "sample_rate_hz",
    "sector_centre": "sector_centre_deg",
    "speed": "speed_m_s",
}
_SAME = "calibration confirm_windows covariance false_alarm frame hop method noise_var remove_dc"
_FIELDS |= {name: name for name in f"{_SAME} scan solver sources window".split()}

_NUMBER = r"-?(?:[0-9]+(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?|[A-Z]+)"  # or a name that stands for one
_NAME = r"newton|scs|anm|reweighted|spa|music|[a-z]+[0-9-][a-z0-9_-]*"
_FLAG = re.compile(
    r"`[^`]*`"  # a command is quoted as it is typed
    r"|(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)"
    rf"(?: (?:(?P<low>{_NUMBER})(?::(?P<high>{_NUMBER}))?|(?P<name>{_NAME}))(?![\w/]))?"
)


class InputError(ValueError):
    """Bad data or an impossible setting. The message is one line: the cause, then the remedy."""

    def __init__(self, message: object = "", *more: object) -> None:
        super().__init__(for_caller(message) if isinstance(message, str) else message, *more)


def for_caller(message: str) -> str:
    """`message`, in the words of the interface by which this thread entered doastream.

    Through `pipeline`, `--sample-rate` is `sample_rate_hz`. Through a public name of `nodes` it is
    the setting `sample_rate`. Through a command or a node, it stays a flag.
    """
    if "--" not in message or (entry := _entry()) is None:
        return message
    if _package(entry) == "pipeline":
        return _reworded(message, _as_field)
    private = re.match(r"_[^_]", entry.f_code.co_name)
    if "__all__" in entry.f_globals and not private:
        return _reworded(message, lambda key, value: f"{key}={value}" if value else key)
    return message


def _entry() -> FrameType | None:
    """The outermost call into our packages."""
    frame, entry = inspect.currentframe(), None
    while frame := frame and frame.f_back:
        if _package(frame) in _PACKAGES and frame.f_globals is not globals():
            entry = frame
    return entry


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__package__")).partition(".")[0]


def _as_field(key: str, value: str) -> str:
    if key not in _FIELDS:
        return f"locate({key}={value or '…'})"
    return f"{_FIELDS[key]}={value}" if value else _FIELDS[key]


def _reworded(message: str, keyword: Callable[[str, str], str]) -> str:
    def reword(match: re.Match[str]) -> str:
        flag, low, high, name = match.groups()
        if flag is None:
            return match[0]
        value = f"({low}, {high})" if high else low or (f'"{name}"' if name else "")
        return f"`{keyword(flag.replace('-', '_'), value)}`"

    return _FLAG.sub(reword, message)
