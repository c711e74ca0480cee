"""Logs on standard error: lines for people on a terminal, JSON elsewhere or on request."""

import json
import sys
import time
import warnings
from collections.abc import Callable, MutableMapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib import import_module
from typing import Any

REPEAT_INTERVAL_S = 10.0
_REMEMBERED = 1024  # distinct warnings

Entry = MutableMapping[str, Any]

_style = "auto"


class RateLimit:
    """Passes a stream's warning once an interval, and then says how often it was held back."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._seen: dict[tuple[str, str], tuple[float, int]] = {}

    def admits(self, entry: Entry) -> bool:
        if entry["level"] not in ("warning", "error") or "problem" in entry:  # told once anyway
            return True
        key, now = (str(entry["event"]), str(entry.get("stream"))), self._clock()
        shown_at, held = self._seen.get(key, (-REPEAT_INTERVAL_S + now - 1, 0))
        if now - shown_at < REPEAT_INTERVAL_S:
            self._seen[key] = shown_at, held + 1
            return False
        if len(self._seen) >= _REMEMBERED:
            self._seen.clear()
        self._seen[key] = now, 0
        if held:
            entry["repeats"] = held
        return True


def configure(
    style: str = "auto", level: str = "info", forward: Callable[[Entry], None] | None = None
) -> None:
    """`style` is auto, text or json. With `forward`, entries go there instead of being written."""
    structlog = _load_structlog()
    global _style
    _style = style
    as_text = style == "text" or (style == "auto" and sys.stderr.isatty())
    limit = RateLimit()

    def emit(_logger: object, _method: str, entry: Entry) -> Entry:
        if limit.admits(entry):
            if forward is not None:
                forward(entry)
            else:
                _write(_text(entry) if as_text else _json(entry))
        raise structlog.DropEvent

    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.format_exc_info,
            emit,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
    )


def tell(level: str, event: str, **fields: Any) -> None:
    """Log it. A program that has set up no log gets warnings as Python's own, and nothing else."""
    import structlog

    if structlog.is_configured():
        getattr(structlog.get_logger(), level)(event, **fields)
    elif level == "warning":
        details = ", ".join(f"{key} {value}" for key, value in fields.items())
        warnings.warn(printable(f"{event} ({details})"), stacklevel=2)


def _load_structlog() -> Any:
    """Without Rich, which it would load to colour tracebacks, and which costs as much as NumPy."""
    hidden = sys.modules.setdefault("rich", None) is None  # type: ignore[arg-type]
    try:
        return import_module("structlog")
    finally:
        if hidden:
            del sys.modules["rich"]


def log_fatal(message: str) -> None:
    """The one line with which a command fails: plain, unless JSON was asked for."""
    if _style == "json":
        _write(_json({"level": "error", "event": message}))
    else:
        _write(f"doastream: error: {printable(' '.join(message.splitlines()))}")


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _text(entry: Entry) -> str:
    level, event, trace = entry.pop("level"), entry.pop("event"), entry.pop("exception", None)
    details = "".join(f"  {key}={value}" for key, value in entry.items())
    line = printable(f"{time.strftime('%H:%M:%S')} {level}: {event}{details}")
    return f"{line}\n{trace}" if trace else line


def _json(entry: Entry) -> str:
    now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return json.dumps({"timestamp": now, **entry}, default=str)


def _write(line: str) -> None:
    with suppress(OSError):  # a log that cannot be written must not stop a station
        sys.stderr.write(line + "\n")
        sys.stderr.flush()
