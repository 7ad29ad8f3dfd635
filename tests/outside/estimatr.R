# CR2 standard errors, with the degrees of freedom of Bell and McCaffrey.
library(estimatr)
source("store.R")

cr2 <- function(study, groups) {
  d <- read.csv(file.path("inputs", paste0(study, ".csv")))
  d$alive <- 1 - d$D
  d$g <- d[[groups]]
  control <- d[d$A == 0, ]
  # The dead have no Y, so the fits of Y leave them out.
  fits <- list(
    survival = lm_robust(alive ~ 1, control, clusters = g, se_type = "CR2"),
    survival_difference = lm_robust(alive ~ A, d, clusters = g, se_type = "CR2"),
    psi_0 = lm_robust(Y ~ 1, control, clusters = g, se_type = "CR2"),
    survivors_only = lm_robust(Y ~ A, d, clusters = g, se_type = "CR2"),
    # The treated arm alone identifies the slopes, so the coefficient of A is the linear cse.
    cse = iv_robust(Y ~ A + W + X | A + A:Z + A:X, d, clusters = g, se_type = "CR2")
  )
  do.call(rbind, lapply(names(fits), function(term) {
    row <- tidy(fits[[term]])
    if (nrow(row) > 1) row <- row[row$term == "A", ]
    data.frame(study, groups, term, estimate = row$estimate, se = row$std.error, df = row$df)
  }))
}

store(
  rbind(cr2("trial", "clinic"), cr2("trial", "region"), cr2("balanced", "clinic")),
  "estimatr", "estimatr"
)
