"""``spe``, ``ca`` and ``subpop`` beside those of R's SortedEffects."""
