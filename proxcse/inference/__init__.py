"""Estimates, intervals and tests from per-row scores."""
