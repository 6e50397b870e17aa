# One analysis by SortedEffects: as `given`, and once more as `second` unless that is NULL.
#
# The second run is what lets a gap be put down to a fault of R. It has an equivalent input where R
# mishandles the given one. It settles which of several equal effects pass a threshold, and which of
# several solutions a quantile regression takes. And it restarts a logit or probit that diverges.
function(analysis, formula, given, second, recoded, summaries, described, solutions) {
  package <- asNamespace("SortedEffects")
  # Compiling the copies below would take longer than running them.
  compiling <- compiler::enableJIT(0)
  on.exit(compiler::enableJIT(compiling))
  if (!"package:splines" %in% search()) {
    attachNamespace("splines")
    on.exit(detach("package:splines"), add = TRUE)
  }

  # A quantile that equals some of the values but for rounding becomes the one that lets all of them
  # into its tail.
  quantile_with_ties <- function(x, weights, probs) {
    quantiles <- Hmisc::wtd.quantile(x, weights, probs)
    quantiles[] <- mapply(quantiles, probs, FUN = function(quantile, prob) {
      gaps <- abs(x - quantile)
      if (!is.matrix(x)) { # not effects, but a characteristic, whose values are exact
        return(if (min(gaps) <= 1e-14 * abs(quantile)) x[which.min(gaps)] else quantile)
      }
      equal <- x[gaps <= 1e-9 * abs(quantile) + 1e-12 * max(abs(x))]
      if (!length(equal)) quantile else if (prob > 0.5) min(equal) else max(equal)
    })
    quantiles
  }

  # Of the units' distances from a threshold, those that are least but for rounding are all least.
  abs_with_ties <- function(x) {
    distances <- abs(x)
    if (!is.matrix(x) || anyNA(x)) return(distances)
    pmax(distances, min(distances) * (1 + 1e-8) + 1e-12 * max(distances))
  }

  # A vertex in place of the interior point. Given our `solutions` (coefficient x tau x fit), it is
  # the nearest of them, at each tau where its objective on R's own weights is no worse than R's.
  rq_at_vertex <- function(...) {
    call <- match.call(quantreg::rq, sys.call())
    call[[1]] <- quantreg::rq
    if (is.null(solutions)) call[c("method", "control")] <- list("br", NULL)
    call <- call[!vapply(call, is.null, NA)]
    fit <- eval.parent(call)
    if (is.null(solutions) || NROW(fit$coefficients) != nrow(solutions)) return(fit)
    theirs <- as.matrix(fit$coefficients)
    x <- model.matrix(fit$terms, fit$model)
    distances <- colSums((solutions - c(theirs))^2 * colSums(x^2), dims = 2)
    ours <- matrix(solutions[, , which.min(distances)], nrow(theirs))
    objective <- function(coefficients) {
      residuals <- as.numeric(model.response(fit$model)) - x %*% coefficients
      slopes <- rep(fit$tau, each = nrow(x)) - (residuals < 0)
      colSums(model.weights(fit$model) * residuals * slopes)
    }
    optimal <- objective(ours) <= objective(theirs) * (1 + 1e-12)
    theirs[, optimal] <- ours[, optimal]
    fit$coefficients[] <- theirs
    fit
  }

  # Large weights put glm's own starting values so near 0 and 1 that its steps can run away.
  diverged <- 0
  glm_restarted <- function(...) {
    call <- match.call(stats::glm, sys.call())
    call[[1]] <- stats::glm
    fit <- eval.parent(call)
    if (fit$converged && fit$deviance < fit$null.deviance && max(abs(fit$linear.predictors)) < 1e8) {
      return(fit)
    }
    call$mustart <- (fit$y + 0.5) / 2
    restarted <- eval.parent(call)
    if (restarted$deviance > 0.999 * fit$deviance) return(fit)
    diverged <<- diverged + 1
    restarted
  }

  # Copies of the package's functions that call those. The package itself is left as it is.
  settled <- list(wtd.quantile = quantile_with_ties, rq = rq_at_vertex, glm = glm_restarted)
  if (analysis == "subpop") settled$abs <- abs_with_ties
  settled <- list2env(settled, parent = package)
  for (name in ls(package)) settled[[name]] <- `environment<-`(package[[name]], settled)

  run <- function(functions, formula, arguments) {
    result <- do.call(functions[[analysis]], c(list(fm = formula), arguments))
    summary <- package[[paste0("summary.", analysis)]] # even if another package has registered one
    answer <- c(unclass(result), list(fields = names(result)))
    if (analysis == "spe") {
      answer$sorted <- summary(result)
      answer$average <- summary(result, result = "average")
    } else if (analysis == "subpop") {
      answer[c("most", "least")] <- lapply(result[c("most", "least")], function(rows) {
        as.integer(sub("[.].*", "", rownames(rows)))
      })
      answer[c("cs_most", "cs_least")] <- lapply(result[c("cs_most", "cs_least")], c)
      answer$summary <- summary(result, vars = described)[c("stats_most", "stats_least")]
    } else if (is.null(result$infresults)) {
      answer$summary <- summary(result)
    } else {
      answer$infresults <- lapply(result$infresults, lapply, unname)
    }
    rapply(answer, function(x) if (is.double(x)) signif(x, 13) else x, how = "replace")
  }

  # The formula with its dot written out, its `summaries` at their values, and its `recoded` columns.
  rephrased <- function(formula) {
    if ("." %in% all.vars(formula)) formula <- formula(terms(formula, data = given$data))
    rewrite <- function(part) {
      if (is.name(part) && as.character(part) %in% names(recoded)) {
        return(as.name(recoded[[as.character(part)]]))
      }
      if (!is.call(part)) return(part)
      if (sub(".*::", "", deparse1(part[[1]])) %in% summaries) return(eval(part, second$data))
      as.call(c(part[[1]], lapply(as.list(part)[-1], rewrite)))
    }
    as.formula(rewrite(formula))
  }

  formula <- as.formula(formula)
  list(
    given = tryCatch(run(package, formula, given), error = conditionMessage),
    second = if (!is.null(second)) {
      tryCatch(run(settled, rephrased(formula), second), error = conditionMessage)
    },
    diverged = diverged
  )
}
