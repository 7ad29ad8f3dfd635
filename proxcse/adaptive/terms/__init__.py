"""Finding the few curves, steps and products that matter among many covariates."""
