"""Where a supervised node begins: a fork calls `main`, as `python -m nodes.roles ROLE FD` does."""

import os
import signal
import sys
from importlib import import_module

from nodes import logs
from nodes.errors import RunError, is_bad_input
from nodes.runtime.control import Supervised
from nodes.runtime.forking import dedicate_process
from nodes.runtime.job import Job
from nodes.transport.security import Keys
from pipeline.errors import InputError


def main(role: str, fd: int) -> int:
    control = Supervised(fd)
    logs.configure(
        level=control.orders["log_level"], forward=lambda e: control.tell("log", entry=e)
    )
    fields = control.orders["job"]
    job = Job(**fields | {"keys": Keys(**fields["keys"])})
    try:
        import_module(f"nodes.roles.{role}").serve(job, control)
    except (InputError, RunError) as error:
        control.tell("fatal", error=str(error), bad_input=is_bad_input(error))
        return 1
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except Exception as error:
        import structlog

        structlog.get_logger().debug("a node crashed", exc_info=True)
        control.tell("crashed", error=f"{type(error).__name__}: {error}")
        return 1
    return 0


if __name__ == "__main__":
    dedicate_process()
    os._exit(main(sys.argv[1], int(sys.argv[2])))  # Python's own teardown is slow with Numba
