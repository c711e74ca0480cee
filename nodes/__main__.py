"""Where the `doastream` command begins, which is also `python -m nodes`."""

import signal
import sys

_RUN_NODES = {"run", "demo", "record", "node"}


def main() -> None:
    try:  # imports take long enough for a Ctrl-C to land in them
        if _RUN_NODES.intersection(sys.argv[1:2]):
            from nodes.runtime.forking import dedicate_process

            dedicate_process()
        from nodes.cli import app

        app.main()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


if __name__ == "__main__":
    main()
