"""Estimates, covariances and intervals from per-row scores."""
