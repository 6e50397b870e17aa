"""``spe``, ``ca`` and ``subpop``, each with its result, and ``partial_effects`` under all."""
