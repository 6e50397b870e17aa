"""When did an employer's hiring change? The tests of Freidlin and Gastwirth (2000)."""

from ebaudit.changepoint.cases import court_case

__all__ = ["court_case"]
