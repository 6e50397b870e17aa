"""A few combinations of settings in which every pair of values occurs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

Settings = dict[str, Any]


def pairwise(
    options: Mapping[str, Sequence[Any]], allowed: Callable[[Settings], bool] = lambda _: True
) -> list[Settings]:
    """Greedily, each combination in turn is the first that holds the most pairs not yet seen.

    Examples
    --------
    >>> len(pairwise({"a": (0, 1), "b": (0, 1), "c": (0, 1)}))
    4
    """
    every = (dict(zip(options, row, strict=True)) for row in itertools.product(*options.values()))
    candidates = [(s, set(itertools.combinations(s.items(), 2))) for s in every if allowed(s)]
    unseen = set().union(*(pairs for _, pairs in candidates))
    chosen = []
    while unseen:
        settings, pairs = max(candidates, key=lambda candidate: len(candidate[1] & unseen))
        chosen.append(settings)
        unseen -= pairs
    return chosen
