import numpy as np
import pytest

from compat.suites._formulas import table


@pytest.fixture
def data():
    """Numbers y, x and z; factors a, b and (ordered) o; text s; logical flag; integer count."""
    return table(np.random.RandomState(0), 24)
