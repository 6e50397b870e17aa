mortgage <- SortedEffectsPy::mortgage
