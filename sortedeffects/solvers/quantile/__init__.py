"""Exact weighted quantile regression, made for many neighbouring problems."""

from sortedeffects.solvers.quantile.solver import QuantileRegression

__all__ = ["QuantileRegression"]
