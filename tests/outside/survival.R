# Censoring weights, and the survival of each arm, at month 12.
library(survival)
source("store.R")

at <- 12
d <- read.csv("inputs/follow_up.csv")
d$censored <- d$died == 0 & d$month < at

# Times are whole months. A death precedes a censoring in the same month, so it moves
# half a month earlier and leaves the risk set of that censoring.
d$end <- pmin(d$month - 0.5 * d$died, at)

weights_from <- function(curve_of) {
  uncensored <- vapply(seq_len(nrow(d)), function(i) {
    summary(curve_of(d[i, ]), times = d$end[i])$surv
  }, 0)
  ifelse(d$censored, 0, 1 / uncensored)
}
kaplan_meier <- function(rows) survfit(Surv(end, censored) ~ 1, rows)
cox <- function(formula) {
  fit <- coxph(formula, d, ties = "breslow", model = TRUE, eps = 1e-11)
  function(patient) survfit(fit, newdata = patient, stype = 2, ctype = 1)
}

store(data.frame(
  id = d$id,
  km = weights_from(function(patient) kaplan_meier(d)),
  km_by_arm = weights_from(function(patient) kaplan_meier(d[d$A == patient$A, ])),
  cox_one = weights_from(cox(Surv(end, censored) ~ X)),
  cox_three = weights_from(cox(Surv(end, censored) ~ A + X + stage))
), "survival_weights", "survival")

# These use the times as recorded, so the rule for ties is survfit's own.
arms <- summary(survfit(Surv(month, died) ~ A, d), times = at)
store(data.frame(A = 0:1, survival = arms$surv), "survival_arms", "survival")
