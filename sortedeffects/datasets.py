"""The example tables. data/README.md describes their columns and credits their sources."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sortedeffects.io.bundled import bundled_path

__all__ = ["mortgage", "wages"]


def mortgage() -> pd.DataFrame:
    """2,380 Boston mortgage applications of 1990 (Munnell et al. 1996).

    Examples
    --------
    >>> mortgage().groupby("black")["deny"].mean().round(3).tolist()
    [0.093, 0.283]
    """
    # Arrow rounds each decimal correctly, which pandas' own parser does only from version 3.1.
    return pd.read_csv(bundled_path("mortgage.csv"), engine="pyarrow")


def wages() -> pd.DataFrame:
    """61,395 full-time US workers from the Current Population Survey (Stock and Watson 2007).

    Examples
    --------
    >>> list(wages().columns)
    ['earnings', 'gender', 'age', 'region', 'education', 'lnw', 'female']
    """
    factors = {
        "gender": pd.CategoricalDtype(["male", "female"]),
        "region": pd.CategoricalDtype(["Northeast", "Midwest", "South", "West"]),
    }
    table = pd.read_csv(bundled_path("wages.csv"), dtype=factors, engine="pyarrow")
    return table.assign(
        lnw=np.log(table["earnings"]), female=(table["gender"] == "female").astype("int64")
    )
