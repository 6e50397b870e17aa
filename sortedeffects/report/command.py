"""What the commands of both packages share: options, errors, exit codes and output."""

from __future__ import annotations

import functools
import importlib
import inspect
import pkgutil
import sys
import warnings
from collections.abc import Callable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from sortedeffects.errors import InputError, SolverError
from sortedeffects.io.files import write_whole
from sortedeffects.io.reader import read_table
from sortedeffects.report import style
from sortedeffects.report.result import Result


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    latex = "latex"


def _read(file: Annotated[Path, typer.Argument(help="The table to analyse.")]) -> pd.DataFrame:
    return read_table(file)


def _emit(
    result: Result,
    format: Annotated[Format, typer.Option(help="What to print.")] = Format.table,
    plot: Annotated[Path | None, typer.Option(help="Write the plots to this image.")] = None,
) -> None:
    if plot is not None:
        write_whole(plot, style.render(result._figures(), plot.suffix[1:]))
    match format:
        case Format.table:
            print(result)
        case Format.csv:
            print(result.tidy().to_csv(index=False), end="")
        case Format.json:
            print(result.to_json())
        case Format.latex:
            print(result.to_latex(), end="")


def _parameters(function: Callable[..., object]) -> dict[str, inspect.Parameter]:
    return {
        name: parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in inspect.signature(function, eval_str=True).parameters.items()
    }


def analysis_command(analyse: Callable[..., Result]) -> Callable[..., None]:
    """Turn a function that returns a result into a command with the shared output options.

    If the function has a parameter named ``table``, the command takes a FILE and the reader's
    options, and the function receives the DataFrame.
    """
    own = _parameters(analyse)
    reading = _parameters(_read) if own.pop("table", None) else {}
    output = dict(list(_parameters(_emit).items())[1:])

    @functools.wraps(analyse)
    def command(**given: Any) -> None:
        arguments = {name: given[name] for name in own}
        if reading:
            arguments["table"] = _read(**{name: given[name] for name in reading})
        _emit(analyse(**arguments), **{name: given[name] for name in output})

    parameters = {**reading, **own, **output}
    command.__dict__["__signature__"] = inspect.Signature(list(parameters.values()))
    command.__annotations__ = {name: value.annotation for name, value in parameters.items()}
    return command


def application(package: str, summary: str) -> typer.Typer:
    """The program made of each module of ``package`` that has ``register(app)``."""
    app = typer.Typer(
        help=summary, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback()(lambda: None)
    for found in pkgutil.iter_modules(importlib.import_module(package).__path__):
        module = importlib.import_module(f"{package}.{found.name}")
        if hasattr(module, "register"):
            module.register(app)
    return app


def run(app: typer.Typer, name: str, arguments: Sequence[str] | None = None) -> None:
    """Run a program. Bad input exits with 2, a solver's failure with 1, and Ctrl-C with 130."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
        try:
            app(args=arguments, prog_name=name)
        except (InputError, SolverError) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
