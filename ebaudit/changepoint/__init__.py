"""When did an employer's hiring change? The tests of Freidlin and Gastwirth (2000)."""

from ebaudit.changepoint.analysis import binomial, hypergeometric
from ebaudit.changepoint.cases import court_case
from ebaudit.changepoint.result import Changepoint

__all__ = ["Changepoint", "binomial", "court_case", "hypergeometric"]
