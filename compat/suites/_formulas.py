"""A seeded generator of random tables and formulas."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

_NUMBERS = ("x", "z", "exp.yrs", "lambda", "`hourly wage`")
_POSITIVE = ("z", "`hourly wage`")
_LABELS = ("a", "b", "o", "s", "flag")

# {x} is any number and {p} a positive one; {k} is 2 or 3, {df} is 4 to 6, and {e} and {t} are
# random arithmetic and a random test.
_CALLS = (
    *("log({p})", "log({p}, {k})", "log({p} + 1, base = 10)", "sqrt({p})", "exp(-{x}/4)"),
    *("log1p({p})", "abs({x})", "asinh({x})", "sin(pi*{x})", "pnorm({x})", "floor({x})"),
    *("lgamma({p})", "gamma({p})", "qlogis({p}/20)", "ceiling({x})", "as.logical(count)"),
    *("round({x}, 1)", "round({x})", "pmin({x}, 1)", "pmax({x}, 0.5, z)", "I({x}^{k})"),
    *("I({e})", "I({e})", "I({t})", "({t})", "ifelse({t}, {e}, 0)", "as.numeric({t})"),
    *("ifelse({t}, 'yes', 'no')", "ifelse(x > 0, log(x), -1)", "I(x > 0 & log(x) < 0.1)"),
    *("factor(count)", "as.factor(count)", "ordered(count)", "factor(count/4)", "factor(flag)"),
    *("factor(count*1e5)", "factor(o, ordered = FALSE)", "factor(a)", "relevel(a, 'mid')"),
    *("relevel(factor(count), ref = '2')", "relevel(b, ref = 2)", "as.character(a)"),
    *("factor(s, levels = c('west', 'east', 'north'))", "as.integer({x})", "as.numeric(o)"),
    *("factor(count, 3:0, c('p', 'q', 'p', 'r'))", "interaction(b, flag)", "I(a)"),
    *("cut({x}, c(-Inf, 1, Inf))", "cut(count, c(0, 1, 3), include.lowest = TRUE)"),
    *("cut(count, seq(0, 4, by = 2), right = FALSE)", "cut(count, -1:3, labels = FALSE)"),
    *("scale({x})", "scale({x}, center = FALSE)", "scale({x}, scale = 2)", "poly({x}, 1)"),
    *("poly({x}, {k})", "poly({x}, degree = {k})", "poly({x}, {k}, raw = TRUE)"),
    *("poly(log({p}), 2)", "poly(x, z, degree = 2)", "poly(x, z, degree = 2, raw = T)"),
    *("bs({x})", "bs({x}, df = {df})", "bs({x}, {df}, degree = 1)", "splines::bs({x}, deg = 2)"),
    *("bs({x}, knots = c(1.2, 1), intercept = TRUE)", "bs(spell, df = {df}, degree = 2)"),
    *("bs({x}, df = {df}, Boundary.knots = c(0.2, 2))", "ns({x}, {k})", "ns({x}, df = {df})"),
    *("ns({x})", "ns({x}, df = {df}, intercept = TRUE)", "ns(spell, df = 3)"),
    "ns({x}, knots = 1, Boundary.knots = c(0.2, 2))",
)
# R's predict() works these out afresh on new data, where we keep the observed data's values.
_RELEARNT = (
    *("I({x} - mean({x}))", "I({x}/sd({x}))", "I({x} > median({x}))", "I(scale({x})^2)"),
    *("I(({x} - min(x))/max(z))", "cut({x}, {k})", "as.numeric(factor(count))"),
    *("cut({x}, quantile({x}, 0:3/3), include.lowest = TRUE)", "I(z/sum(z) + var(x))"),
    "as.numeric(interaction(a, b, drop = TRUE))",
)
_TESTS = (
    *("a == 'mid'", "s != 'east'", "o >= 'cg'", "a %in% c('low', 'high')", "count %in% 1:2"),
    *("flag", "!flag", "count == '2'", "{x} > 1", "{x} <= z"),
)
_CORNERS = (
    *("1", "0", "-1", "NULL", "x - x", "y + x", "x + x:y", "offset(z)", "x - offset(z)"),
    *("a:offset(z) + x", "offset(z) + offset(log(z)) - 1", "0 + x:a + b", "0 + flag:a + o"),
    *("a:b + b:o + a:b:o", "(a + b)/(x + z)", "x %in% (a + b)", "x - (a - 1)", "-(-1) + a"),
    *("a*b*x - a:b", "(a + b + x)^2 - a", "x > 1", "x + z > 1 & flag", "!flag", "-x + z"),
    *("`if` + año + `x`:T + I(`if` * F)", "I(x*100000 + 1e-5*z + 0x10 + 123456.7 + 100000L)"),
    *('I(s == "we\\"st") + I(s == \'east\')', "x + # a comment\n z", "I(-2^2 * x + 2^-z)"),
    *("I(tenths %% 0.1) + I(tenths %/% 0.1)", "I(tenths %% -0.3) + I(tenths %/% -0.3)"),
    *("I(3 %% z) + I(-3 %/% z)", "round(ties, 2) + round(tenths) + round(ties * 1000, -1)"),
    *("round(tenths / 2, 1) + trunc(tenths) + sign(tenths)", "factor(tenths * 3 + 0.1)"),
    *("cut(tenths, seq(-3, 3, 0.3), include.lowest = TRUE)", "cut(tenths * 1e4, 7)"),
    *("cut(ties, 4, dig.lab = 1, right = FALSE, ordered_result = TRUE)", "ordered(round(x * 2))"),
    *("factor(count * 100000L)", "factor(count / 3e5)", "factor(count * 1234567890123 / 7)"),
    *("factor(count, labels = 'n')", "as.numeric(as.character(factor(count * 2)))"),
    *("ifelse(flag, a, 0) + ifelse(x > 1, s, 'none')", "ifelse(flag, x > 1, FALSE)"),
    *("interaction(a, count, sep = '_')", "interaction(s, round(x), drop = TRUE)"),
    *("droplevels(a):x + as.ordered(s)", "poly(x, 10)", "poly(x + 2000, 3)", "bs(count, df = 6)"),
    *("bs(x, knots = c(1, 1, 1))", "ns(count, df = 3)", "I(poly(x, 1) * z) + base::log(z)"),
    *("pmax(flag) + pmin(flag, x > 1)", "I(z/-flag > 0)"),
    *("gaps + poly(z, 2) + ns(x, 3)", "bs(gaps, 5) + scale(gaps) + cut(gaps, 3)"),
    *("ns(gaps - mean(z), 3) + I(x - mean(gaps, na.rm = TRUE))", "gaps + factor(count)"),
    "gaps + relevel(factor(count), '0') + as.numeric(factor(count)) + offset(x - mean(x))",
)
_OUTCOMES = ("y", "y", "y", "log(y)", "I(y > 1)", "y/z", "sqrt(y) - 1", "scale(y)")


@dataclass(frozen=True)
class Problem:
    """A formula, the data it is fitted on, and new data, if R's predict() can stand as a check."""

    formula: str
    data: pd.DataFrame
    new: pd.DataFrame | None


def table(random: np.random.RandomState, n_rows: int, spread: float = 1.0) -> pd.DataFrame:
    """A column of each type, in which every level but one occurs."""

    def draw(*levels: object) -> list[object]:
        return [levels[i] for i in random.permutation(n_rows) % len(levels)]

    def normal(mean: float) -> np.ndarray:
        return np.round(mean + spread * random.normal(size=n_rows), 3)

    schooling = ["lhs", "hsg", "cg", "ad"]
    return pd.DataFrame(
        {
            "y": np.abs(normal(1)) + 0.125,
            "x": normal(0.7),
            "a": pd.Categorical(draw("low", "mid", "high"), ["low", "unused", "mid", "high"]),
            "z": np.abs(normal(1)) + 0.125,
            "b": pd.Categorical(draw("no", "yes"), ["yes", "no"]),
            "o": pd.Categorical(draw(*schooling), schooling, ordered=True),
            "s": draw("west", "east", "north"),
            "flag": draw(True, False),
            "count": draw(0, 1, 2, 3),
            "spell": np.abs(normal(1)) * draw(0, 1),
            "exp.yrs": normal(1),
            "lambda": normal(1),
            "hourly wage": np.abs(normal(1)) + 0.25,
        }
    )


def problem(seed: int) -> Problem:
    """The random problem with this seed. New data spreads wider, so that splines extrapolate."""
    random = np.random.RandomState(seed)
    writer = _Writer(random)
    formula = writer.formula()
    data, new = table(random, 36), table(random, 12, spread=2)
    if writer.chance(0.2):
        data.loc[random.choice(36, 3), "y"] = np.nan
    # A few columns only, in a random order, so that a dot stays small.
    extra = set(random.choice(data.columns, 2))
    names = [c for c in random.permutation(data.columns) if c in extra or _names(formula, c)]
    return Problem(formula, data[names], None if writer.relearnt else new[names])


def _names(formula: str, column: str) -> bool:
    return re.search(rf"(?<![\w.]){re.escape(column)}(?![\w.])", formula) is not None


def corners() -> Iterator[Problem]:
    """Formulas that chance would seldom write, on numbers at which rounding matters."""
    data = table(np.random.RandomState(0), 60)
    data["tenths"] = np.arange(-30, 30) / 10
    data["ties"] = (np.arange(-30, 30) * 70 + 5) / 1000
    data["if"], data["año"], data["T"] = data["x"], data["z"], data["count"]
    data["gaps"] = data["x"].mask(data["count"] == 0)
    for right in _CORNERS:
        formula = f"y ~ {right}"
        yield Problem(formula, data[[c for c in data.columns if _names(formula, c)]], None)


class _Writer:
    def __init__(self, random: np.random.RandomState) -> None:
        self.random = random
        self.relearnt = False
        # Drawing from a few variables makes terms overlap, which is where the rules are subtle.
        self.variables = list(dict.fromkeys(self.variable() for _ in range(4)))

    def pick(self, *options: str) -> str:
        return options[self.random.randint(len(options))]

    def chance(self, probability: float) -> bool:
        return self.random.uniform() < probability

    def formula(self) -> str:
        right = self.pick("", "", "", "", "0 + ", "-1 + ") + self.terms(self.random.randint(1, 6))
        for extra in ("+ .", "- {v}", "- {v}:{w}", "- 1", "+ 1", "- 0", "+ offset({e})"):
            if self.chance(0.1):
                v, w = self.pick(*self.variables), self.pick(*self.variables)
                right += " " + extra.format(v=v, w=w, e=self.arithmetic(2))
        return f"{self.pick(*_OUTCOMES)} ~ {right}"

    def terms(self, size: int) -> str:
        if size == 1:
            return self.pick(*self.variables)
        split = self.random.randint(1, size)
        operator = self.pick(" + ", " + ", " + ", ":", ":", "*", " * ", "/", " %in% ")
        text = self.terms(split) + operator + self.terms(size - split)
        return self.pick("{}", "{}", "({})", "({})", "({})^2", "({})^3").format(text)

    def variable(self) -> str:
        if self.chance(0.55):
            return self.pick(*_LABELS, *_LABELS, *_NUMBERS)
        relearnt = self.chance(0.08)
        self.relearnt |= relearnt
        return self.pick(*(_RELEARNT if relearnt else _CALLS)).format(
            x=self.pick(*_NUMBERS),
            p=self.pick(*_POSITIVE),
            k=self.pick("2", "3"),
            df=self.pick("4", "5", "6"),
            e=self.arithmetic(self.random.randint(2, 5)),
            t=self.test(self.random.randint(1, 4)),
        )

    def arithmetic(self, size: int) -> str:
        """Spaced at random and with few parentheses, so that precedence and deparsing matter."""
        if size == 1:
            return self.pick("", "", "-") + self.pick(*_NUMBERS, "count", "flag")
        shape = self.pick(
            *("{} + {}", "{}-{}", "{}*{}", "({}) * {}", "{} / z-{}", "{}^2 - {}", "{}**3+{}"),
            *("{} - 2^-{}", "{}%%2 + {}", "{} %/% 0.7*{}", "1e-4*{}+1e5/z*{}", "{} - .50*({})"),
            *("{}*z^z^0.5-{}", "{}+2L*{}"),
        )
        split = self.random.randint(1, size)
        return shape.format(self.arithmetic(split), self.arithmetic(size - split))

    def test(self, size: int) -> str:
        if size == 1:
            return self.pick(*_TESTS).format(x=self.pick(*_NUMBERS))
        shape = self.pick("{} & {}", "{}&!{}", "({} | {}) > 0", "!({}|{}&flag)")
        return shape.format(self.test(1), self.test(size - 1))
