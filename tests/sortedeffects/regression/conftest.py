import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def data():
    """40 firms over 6 years, under labels that are not positions. ``price`` is endogenous."""
    random = np.random.default_rng(3)
    firm, year = np.divmod(random.permutation(240), 6)
    x, z, z2, shock, noise = random.standard_normal((5, 240))
    price = 2 * z + z2 + shock
    y = 1 + x - price + random.standard_normal(40)[firm] + 0.3 * year + shock + noise
    columns = {"y": y, "x": x, "z": z, "z2": z2, "price": price, "firm": firm, "year": year}
    columns |= {
        "exit": (x + noise > 0) * 1,
        "size": firm % 7 * 0.1,
        "g": np.array(list("abc"))[firm % 3],
    }
    return pd.DataFrame(columns, [f"r{i}" for i in range(240)]).assign(w=random.uniform(1, 3, 240))
