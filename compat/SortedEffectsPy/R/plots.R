# The plots of SortedEffects: the same curves, bands and points, from the same arguments.

# Okabe and Ito's blue and vermilion, which colour-blind readers can tell apart.
BLUE <- "#0072B2"
RED <- "#D55E00"

or_else <- function(value, default) if (is.null(value)) default else value

# A see-through band, hatched on devices that cannot blend colours.
shade <- function(x, lower, upper, colour, angle = 45) {
  blends <- !isFALSE(grDevices::dev.capabilities()$semiTransparency)
  polygon(
    c(x, rev(x)), c(upper, rev(lower)),
    col = grDevices::adjustcolor(colour, alpha.f = if (blends) 0.25 else 1),
    density = if (!blends) 25, angle = angle, border = NA
  )
}

# The colour of a band on white paper, for its key.
pale <- function(colour) grDevices::colorRampPalette(c("white", colour))(5)[2]

plot.spe <- function(x, ylim = NULL, main = NULL, sub = NULL, xlab = "Percentile Index",
                     ylab = "Sorted Effects", ...) {
  spe <- band(x$spe)
  ape <- band(x$ape)
  ylim <- or_else(ylim, range(spe$lower, spe$upper, ape$lower, ape$upper, finite = TRUE))
  plot(
    x$us, spe$est,
    type = "n", ylim = ylim, main = main, sub = sub, xlab = xlab, ylab = ylab, ...
  )
  shade(x$us, spe$lower, spe$upper, BLUE)
  abline(h = ape$est)
  abline(h = c(ape$lower, ape$upper), lty = 2)
  lines(x$us, spe$est, type = if (length(x$us) > 1) "l" else "p", col = BLUE, lwd = 2)
  legend(
    "topleft", c("SPE", "APE", paste(percent(1 - x$alpha), c("CB(SPE)", "CB(APE)"))),
    col = c(BLUE, "black", pale(BLUE), "black"), lty = c(1, 1, 1, 2), lwd = c(2, 1, 8, 1), bty = "n"
  )
  invisible(x)
}

plot.ca <- function(x, var, main = NULL, sub = NULL, xlab = NULL, ylab = NULL, ...) {
  if (is.null(x$infresults)) {
    stop('plot() needs ca(interest = "dist"). Use summary() for moments.')
  }
  if (length(var) != 1 || !var %in% names(x$sortvar)) {
    stop("var must be one of ", paste(names(x$sortvar), collapse = ", "), ".")
  }
  grid <- x$sortvar[[var]]
  cdf <- x$infresults[[var]]
  plot(
    range(grid), c(0, 1),
    type = "n", main = main, sub = sub, xlab = or_else(xlab, var),
    ylab = or_else(ylab, "Probability"), ...
  )
  shade(grid, cdf$least_low, cdf$least_up, BLUE)
  shade(grid, cdf$most_low, cdf$most_up, RED, angle = -45)
  lines(grid, cdf$least, col = BLUE, lwd = 2)
  lines(grid, cdf$most, col = RED, lwd = 2)
  legend(
    "bottomright", c("Least Affected", "Most Affected", rep(paste(percent(1 - x$alpha), "CB"), 2)),
    col = c(BLUE, RED, pale(BLUE), pale(RED)), lwd = c(2, 2, 8, 8), bty = "n"
  )
  invisible(x)
}

plot.subpop <- function(x, varx, vary, xlim = NULL, ylim = NULL, main = NULL, sub = NULL,
                        xlab = NULL, ylab = NULL, overlap = FALSE, ...) {
  xlab <- or_else(xlab, deparse1(substitute(varx)))
  ylab <- or_else(ylab, deparse1(substitute(vary)))
  covered <- or_else(x$subgroup, rep(TRUE, length(varx)))
  if (any(lengths(list(varx, vary)) != length(covered)) || length(x$cs_most) %% sum(covered)) {
    stop("varx and vary must have one value for each row of data, as data$name has.")
  }
  # Quantile regression stacks the units once for each tau.
  rows <- rep_len(which(covered), length(x$cs_most))
  most <- rows[x$cs_most & (overlap | !x$cs_least)]
  least <- rows[x$cs_least & (overlap | !x$cs_most)]

  across <- if (is.factor(varx)) as.integer(varx) else varx
  up <- if (is.factor(vary)) as.integer(vary) else vary
  if (is.null(ylim)) {
    span <- range(up, finite = TRUE)
    ylim <- span + c(0, 0.2) * diff(span) # room for the legend
  }
  plot(
    across, up,
    type = "n", xlim = xlim, ylim = ylim, main = main, sub = sub, xlab = xlab, ylab = ylab,
    xaxt = if (is.factor(varx)) "n" else "s", yaxt = if (is.factor(vary)) "n" else "s", ...
  )
  if (is.factor(varx)) axis(1, seq_along(levels(varx)), levels(varx))
  if (is.factor(vary)) axis(2, seq_along(levels(vary)), levels(vary), gap.axis = -1, cex.axis = 0.8)
  points(across[most], up[most], col = RED, pch = 20)
  points(across[least], up[least], col = BLUE, pch = 1)
  legend(
    "topleft", paste(percent(x$u), c("Most", "Least")),
    col = c(RED, BLUE), pch = c(20, 1), bty = "n"
  )
  invisible(x)
}
