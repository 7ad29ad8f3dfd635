# Rubin's rules, and the degrees of freedom of Barnard and Rubin.
library(estimatr)
source("store.R")

pooled <- function(fits, dfcom) {
  fits <- fits[c("term", "estimate", "std.error")]
  p <- suppressWarnings(mice::pool.table(fits, dfcom = dfcom)) # "Large sample assumed"
  data.frame(
    term = p$term, estimate = p$estimate, se = p$std.error, df = p$df, fmi = p$fmi,
    pvalue = p$p.value, lower = p$conf.low, upper = p$conf.high
  )
}

# Without clusters, R also makes the fits, so no number comes from proxcse.
d <- read.csv("inputs/trial.csv")
draws <- read.csv("inputs/imputations.csv")
fits <- do.call(rbind, lapply(draws[-1], function(imputed) {
  d$Y[match(draws$id, d$id)] <- imputed
  # The treated arm alone identifies the slopes, so the coefficient of A is the linear cse.
  cse <- iv_robust(Y ~ A + W + X | A + A:Z + A:X, d, se_type = "HC0")
  psi_0 <- lm_robust(Y ~ 1, d[d$A == 0, ], se_type = "HC0")
  data.frame(
    term = c("cse", "psi_0"),
    estimate = c(coef(cse)[["A"]], coef(psi_0)[[1]]),
    std.error = c(cse$std.error[["A"]], psi_0$std.error[[1]])
  )
}))
# proxcse multiplies the sandwich by N / (N - 1), where N includes the dead.
fits$std.error <- fits$std.error * sqrt(nrow(d) / (nrow(d) - 1))
store(pooled(fits, Inf), "mice", c("mice", "estimatr"))

# With clusters, mice pools proxcse's fits, since its variance is not exactly CR2.
fits <- read.csv("inputs/clustered_fits.csv")
fits$std.error <- fits$se
store(do.call(rbind, lapply(split(fits, fits$term), function(one) {
  cbind(pooled(one, one$dfcom[1]), fmi_large_sample = pooled(one, Inf)$fmi)
})), "mice_clusters", "mice")
