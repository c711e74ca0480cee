"""A disk that is full."""

import resource
import sys
from contextlib import contextmanager

from structlog.testing import capture_logs


@contextmanager
def files_limited_to(size):
    """Writes stop short and then fail, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    sys.dont_write_bytecode = True  # which an import would leave cut short
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        with capture_logs():  # the log may be a file too
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        sys.dont_write_bytecode = False
