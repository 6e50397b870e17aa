# The mortgage analysis of Chen, Chernozhukov, Fernández-Val and Luo, "SortedEffects: Sorted Causal
# Effects in R". It writes plots.pdf and tables.rds. An argument sets the number of draws.
library(SortedEffects)

draws <- as.numeric(c(commandArgs(trailingOnly = TRUE), 500)[1])
data("mortgage")
controls <- c(
  "p_irat", "hse_inc", "ccred", "mcred", "pubrec", "ltv_med", "ltv_high", "denpmi", "selfemp",
  "single", "hischl"
)
model <- reformulate(c("black", controls), "deny")
traits <- c("deny", "black", controls)
ratios <- c("p_irat", "hse_inc")

effects <- spe(model, mortgage, "logit", var = "black", us = 2:98 / 100, b = draws)
means <- ca(model, mortgage, "logit", var = "black", t = traits, b = draws)
gaps <- ca(model, mortgage, "logit", var = "black", t = traits, cl = "diff", b = draws)
cdfs <- ca(model, mortgage, "logit", var = "black", t = ratios, interest = "dist", b = draws)
sets <- subpop(model, mortgage, "logit", var = "black", b = draws)

groups <- summary(sets, vars = ratios)
tables <- list(
  average = summary(effects, result = "average"), sorted = summary(effects),
  means = summary(means), gaps = summary(gaps),
  most = groups$stats_most, least = groups$stats_least
)
print(tables, digits = 3)
saveRDS(tables, "tables.rds")

pdf("plots.pdf", width = 10, height = 8)
par(mfrow = c(2, 2))
plot(effects, ylim = c(0, 0.25), main = "Effect of being black", ylab = "Probability of denial")
plot(cdfs, var = "p_irat", xlab = "Debt / income", ylab = "Probability")
plot(cdfs, var = "hse_inc", xlab = "Housing expenses / income", ylab = "Probability")
plot(
  sets,
  varx = mortgage$p_irat, vary = mortgage$hse_inc, xlim = c(0, 1.5), ylim = c(0, 1.5),
  xlab = "Debt / income", ylab = "Housing expenses / income", overlap = TRUE
)
invisible(dev.off())
