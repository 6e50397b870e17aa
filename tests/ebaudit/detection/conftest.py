import warnings

import pytest

from ebaudit import AnalysisWarning
from ebaudit.detection import TwoTypeLogit, mixed_logit


@pytest.fixture(scope="session")
def plain():
    """Kline and Walters (2021), Table V, column 2."""
    return TwoTypeLogit(alpha0=-4.93, sigma=4.99, beta0=4.05, tau0=-1.59)


@pytest.fixture(scope="session")
def graded():
    """The same, with the spread of resume quality that gives the paper's posterior of 79%."""
    return TwoTypeLogit(-4.93, 4.99, 4.05, -1.59, quality_sd=0.553)


@pytest.fixture(scope="session")
def fit():
    """Fits a table that has the columns of `simulate`. Its caveats stay in the printed result."""

    def quietly(table, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AnalysisWarning)
            return mixed_logit(table, "job", "group", "callback", ("first", "second"), **options)

    return quietly
