"""Where the `doastream` command begins, which is also `python -m nodes`."""

import signal
import sys


def main() -> None:
    try:
        from nodes.cli import app  # which takes long enough for a Ctrl-C to land in it

        app.main()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


if __name__ == "__main__":
    main()
