"""Give a command a flag for each field of `ReadOptions`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any

import typer

from app.feeds.files.options import ReadOptions, describe


def read_option(name: str) -> Any:
    (option,) = (option for option in fields(ReadOptions) if option.name == name)
    return typer.Option(help=describe(option), rich_help_panel="Reading files")


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `options` parameter with the flags that fill it."""
    flags = [
        inspect.Parameter(
            option.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[option.type, read_option(option.name)],
        )
        for option in fields(ReadOptions)
    ]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        options = ReadOptions(**{flag.name: arguments.pop(flag.name) for flag in flags})
        command(**arguments, options=options)

    own = [
        parameter
        for parameter in inspect.signature(command).parameters.values()
        if parameter.name != "options"
    ]
    run.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *flags)}
    return run
