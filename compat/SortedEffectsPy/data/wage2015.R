wage2015 <- SortedEffectsPy::wage2015
