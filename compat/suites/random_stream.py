"""The random stream against R's ``sample.int`` and ``rexp``."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from compat.suites import Case, Comparison, close, equal
from sortedeffects.resampling.stream import Stream, seeded_state

PACKAGES = ()

_SEEDS = (1, 0, -7, 42, 2**31 - 1, 1 - 2**31)
# Either side of the sizes at which an index takes one more bit, or a second 16-bit chunk.
_SIZES = (1, 2, 3, 2380, 32_523, 2**15, 2**15 + 1, 2**16, 2**16 + 1, 10**7, 2**31 - 1)
_DRAWS, _SHOWN = 40_000, 10

# The kinds of draw follow each other, so each must leave the generator where R's does. A long run
# comes back as its last few values and a sum that moves with each of its entries.
_DRAW = """function(seed, sizes, draws, shown) {
  digest <- function(x) c(tail(x, shown), sum(x * (seq_along(x) %% 7 + 1)))
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  list(
    before = digest(rexp(draws)),
    indices = lapply(sizes, function(n) digest(sample.int(n, draws, replace = TRUE))),
    after = digest(rexp(draws))
  )
}"""


def _digest(values: Any) -> Any:
    return np.append(values[-_SHOWN:], values @ (np.arange(1, len(values) + 1) % 7 + 1))


def _compare(seed: int, r: dict[str, Any]) -> Iterator[Comparison]:
    stream = Stream(seeded_state(seed))
    yield close("rexp", _digest(stream.exponentials(_DRAWS)), r["before"], 1e-13, relative=True)
    for size, theirs in zip(_SIZES, r["indices"], strict=True):
        yield equal("sample.int", _digest(stream.indices(size, _DRAWS) + 1), theirs)
    yield close("rexp", _digest(stream.exponentials(_DRAWS)), r["after"], 1e-13, relative=True)


def cases() -> Iterator[Case]:
    for seed in _SEEDS:
        inputs = {"seed": seed, "sizes": _SIZES, "draws": _DRAWS, "shown": _SHOWN}
        yield Case(f"seed {seed}", _DRAW, inputs, functools.partial(_compare, seed))
