# The example tables of SortedEffects, so that data("mortgage") goes on working. Each is loaded
# when it is first used. A staged install would use them all, and fail on a table that only
# SortedEffects has, so DESCRIPTION turns staging off.

.onLoad <- function(libname, pkgname) {
  delayedAssign("mortgage", example_table("mortgage"), assign.env = topenv())
  delayedAssign("wage2015", example_table("wage2015"), assign.env = topenv())
}

example_table <- function(name) {
  if (nzchar(system.file(package = "SortedEffects"))) {
    loaded <- new.env()
    utils::data(list = name, package = "SortedEffects", envir = loaded)
    return(loaded[[name]])
  }
  bundled <- system.file(paste0(name, ".rds"), package = "SortedEffectsPy")
  if (!nzchar(bundled)) {
    stop(
      "The table ", name, " comes with the package SortedEffects. ",
      'Run install.packages("SortedEffects").',
      call. = FALSE
    )
  }
  message(
    "SortedEffects is not installed, so ", name, " is the table of sortedeffects: ",
    "the same records in another order, which gives other bootstrap draws."
  )
  readRDS(bundled)
}
