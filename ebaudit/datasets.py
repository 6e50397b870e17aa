"""Example tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from sortedeffects.io.bundled import bundled_path

if TYPE_CHECKING:
    from ebaudit.changepoint.cases import court_case

__all__ = ["bertrand_mullainathan", "court_case"]


def __getattr__(name: str) -> Any:
    if name == "court_case":
        from ebaudit.changepoint.cases import court_case

        return court_case
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def bertrand_mullainathan() -> pd.DataFrame:
    """The 4,870 applications of Bertrand and Mullainathan (2004), one to a row.

    ``job_ad_id`` names the job, ``race`` is "white" or "black", and ``received_callback`` is 0
    or 1. The other columns describe the resume and the job.

    Examples
    --------
    >>> applications = bertrand_mullainathan()
    >>> applications.groupby("race").received_callback.sum().to_dict()
    {'black': 157, 'white': 235}
    """
    return pd.read_csv(bundled_path("audit/bertrand_mullainathan.csv"))
