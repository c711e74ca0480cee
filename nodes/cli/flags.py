"""Gives a command the flags of some groups of settings.

@with_settings(Input, Geometry, inputs=True)
def info(settings: Settings, as_json: bool = False) -> None: ...
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_origin

import typer
from pydantic.fields import FieldInfo

from nodes import logs
from nodes.settings.model import Group

Command = Callable[..., Any]

_INPUT_HELP = "A capture, one file for each channel, - for a pipe, a feed's address, or sim:NAME."


def with_settings(*groups: type[Group], inputs: bool = False) -> Callable[[Command], Command]:
    """Replace the parameter `settings` by the groups' flags and `--config`.

    With `inputs`, the command also takes INPUT..., which it finds in `settings.input`.
    """

    def decorate(command: Command) -> Command:
        flags = [_parameter("config", str | None, _config_option())]
        if inputs:
            argument = typer.Argument(metavar="INPUT", help=_INPUT_HELP, show_default=False)
            flags.append(_parameter("input", list[str] | None, argument))
        for group in groups:
            flags += [_flag(name, field, group) for name, field in group.model_fields.items()]

        @functools.wraps(command)
        def wrapper(**arguments: Any) -> Any:
            from nodes.settings.loading import load_settings, naming_keys

            values = {flag.name: arguments.pop(flag.name) for flag in flags}
            given = {key: value for key, value in values.items() if value not in (None, [])}
            settings = load_settings(**given)
            logs.configure(settings.log_format, settings.log_level)
            with naming_keys(settings, given):
                return command(settings=settings, **arguments)

        own = inspect.signature(command).parameters.values()
        kept = [each.replace(kind=each.KEYWORD_ONLY) for each in own if each.name != "settings"]
        wrapper.__signature__ = inspect.Signature(kept + flags)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in kept + flags}
        return wrapper

    return decorate


def _config_option() -> Any:
    return typer.Option("--config", metavar="FILE", help="Settings in TOML. Flags win.")


def _flag(name: str, field: FieldInfo, group: type[Group]) -> inspect.Parameter:
    """Values stay text here, so that the model alone parses and checks them."""
    flag = "--" + name.replace("_", "-")
    kind: Any = list[str] | None if get_origin(field.annotation) is tuple else str | None
    if field.annotation is bool:
        flag, kind = f"{flag}/--no-{flag[2:]}", bool | None
    default = f" Default: {field.default}." if field.default else ""
    option = typer.Option(
        flag,
        metavar=field.title or None,
        help=f"{field.description}{default}",
        show_default=False,
        rich_help_panel=group.__doc__,
    )
    return _parameter(name, kind, option)


def _parameter(name: str, kind: Any, how: Any) -> inspect.Parameter:
    annotation = Annotated[kind, how]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
