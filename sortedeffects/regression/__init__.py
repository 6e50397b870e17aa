"""Regressions with R's numbers: ``lm``, ``glm``, ``rq``, ``ivreg`` and ``plm``."""

from sortedeffects.regression._fit import Fit
from sortedeffects.regression._glm import glm
from sortedeffects.regression._ivreg import InstrumentedFit, ivreg
from sortedeffects.regression._lm import lm
from sortedeffects.regression._plm import plm
from sortedeffects.regression._rq import QuantileFits, rq
from sortedeffects.regression._side_by_side import SideBySide, side_by_side

__all__ = [
    "Fit",
    "InstrumentedFit",
    "QuantileFits",
    "SideBySide",
    "glm",
    "ivreg",
    "lm",
    "plm",
    "rq",
    "side_by_side",
]
