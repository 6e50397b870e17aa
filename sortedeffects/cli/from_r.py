"""The hidden command to which the front end for R hands a call: one RDS file in, one out."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import typer

import sortedeffects
from sortedeffects.errors import InputError, SolverError
from sortedeffects.io.files import write_whole

#: Of the request and the response. The R package states the version that it speaks.
PROTOCOL_VERSION = 1

_FUNCTIONS = ("spe", "ca", "subpop")
_VECTORS = ("compare", "subgroup", "samp_weight", "us", "taus", "t", "cat", "range_cb")
_COUNTS = ("b", "seed", "ncores")


def register(app: typer.Typer) -> None:
    app.command("from-r", hidden=True)(from_r)


def from_r(request: Path, response: Path) -> None:
    """Answer a call from R. Errors and warnings go into the response, to be raised there."""
    from sortedeffects.io import rds

    result = error = None
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = rds.r_object(_call(request))
        except (InputError, SolverError) as raised:
            error = _condition(raised)
    noted = [_condition(warning.message) for warning in caught]
    write_whole(response, rds.dumps({"result": result, "error": error, "warnings": noted}))


def _condition(raised: object) -> dict[str, str]:
    return {"class": type(raised).__name__, "message": str(raised)}


def _call(path: Path) -> Any:
    import rdata

    try:
        request = rdata.read_rds(path)
        version, function = request["version"][0], str(request["function"][0])
    except (OSError, ValueError, LookupError, TypeError, NotImplementedError) as error:
        raise InputError(f"{path} is not a request from the front end for R: {error}") from error
    if version != PROTOCOL_VERSION or function not in _FUNCTIONS:
        raise InputError(
            "The R package and the Python package are from different releases. "
            "Run: python -m compat install-r"
        )
    given = request["arguments"].items()
    arguments = {str(name): _argument(name, value) for name, value in given}
    data = request["data"].reset_index(drop=True).rename(columns=str)
    return getattr(sortedeffects, function)(data=data, **arguments)


def _argument(name: str, value: Any) -> Any:
    """An argument as Python would give it: in R, everything is a vector and 500 is a double."""
    if not isinstance(value, np.ndarray):
        return value
    items = value.tolist()
    if name in _VECTORS or len(items) != 1:
        return items
    whole = name in _COUNTS and isinstance(items[0], float) and items[0].is_integer()
    return int(items[0]) if whole else items[0]
