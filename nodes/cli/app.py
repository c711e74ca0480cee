"""The `doastream` command: finds the subcommands, and turns failures into exit codes."""

import ast
import os
import pkgutil
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

from nodes import logs
from nodes.cli import commands
from nodes.errors import RunError, is_bad_input
from pipeline.errors import InputError

FAILED, BAD_INPUT = 1, 2


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        code = _application(words)(words, prog_name="doastream", standalone_mode=False)
        sys.stdout.flush()
    except (InputError, RunError) as error:
        _fail(str(error), BAD_INPUT if is_bad_input(error) else FAILED)
    except BrokenPipeError:
        _pipe_closed()
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), FAILED)
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(128 + signal.SIGINT)
    except SystemExit as error:
        if isinstance(error.__context__, BrokenPipeError):  # which Typer turns into status 1
            _pipe_closed()
        raise
    except Exception as error:
        # Typer's usage errors have no public base class that all of its releases share.
        if not hasattr(error, "format_message"):
            raise
        path = getattr(getattr(error, "ctx", None), "command_path", "doastream")
        _fail(f"{error.format_message().rstrip('.')}: see `{path} --help`", BAD_INPUT)
    sys.exit(code if isinstance(code, int) else 0)


class _PlainHelp:
    """Keeps Python's names for types out of the help, where Typer has no setting for it."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for each in parameters:
            if isinstance(each, TyperArgument) or each.is_flag:
                vars(each)["display_type_rich"] = lambda ctx: None
        return parameters


class _Command(_PlainHelp, TyperCommand): ...


class _Group(_PlainHelp, TyperGroup): ...


def _application(words: Sequence[str]) -> typer.Typer:
    """The command named. If none is, a list of them all, made without importing any."""
    app = typer.Typer(
        cls=_Group,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    named = next((word for word in words if not word.startswith("-")), None)
    if named in names:
        command = getattr(import_module(f"{commands.__name__}.{named}"), named)
        app.command(named, cls=_Command)(command)
    else:
        for name in names:
            app.command(name, help=_summary(name))(lambda: None)
    return app


def _summary(name: str) -> str | None:
    """The docstring of a command's function."""
    module = ast.parse(Path(commands.__file__).with_name(f"{name}.py").read_bytes())
    functions = (each for each in module.body if isinstance(each, ast.FunctionDef))
    return next(ast.get_docstring(each) for each in functions if each.name == name)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"doastream {version('doastream')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find and track the directions of sources, from the samples of a sensor array.

    Try `doastream demo`, then `doastream run CAPTURE --spacing 0.5`.
    """
    logs.configure()


def _fail(message: str, code: int) -> NoReturn:
    logs.log_fatal(message)
    sys.exit(code)


def _pipe_closed() -> NoReturn:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python's own last flush would complain
    sys.exit(128 + signal.SIGPIPE)
