"""One group's count against fair treatment, summed over strata (Mantel and Haenszel, 1959)."""

from __future__ import annotations

import math

from scipy.special import ndtr

from ebaudit.changepoint.laws import Law


def z_score(excess: float, variance: float) -> float:
    """Observed less expected, in standard deviations; 0 where nothing is left to chance."""
    return excess / math.sqrt(variance) if variance else 0.0


def normal_p_value(excess: float, variance: float, alternative: str = "two-sided") -> float:
    z = z_score(excess, variance)
    tails = {"two-sided": 2 * ndtr(-abs(z)), "greater": ndtr(-z), "less": ndtr(z)}
    return float(tails[alternative]) if variance else 1.0


def exact_p_value(law: Law, observed: int, alternative: str = "two-sided") -> float:
    """Two-sided, it is the chance of a count no likelier than the one observed, as in R."""
    if alternative == "two-sided":
        return float(law.pmf[law.pmf <= law.at(observed) * (1 + 1e-7)].sum())
    return float(law.cdf(observed) if alternative == "less" else law.times(-1).cdf(-observed))
