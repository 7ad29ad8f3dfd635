"""Measures of when an estimate should not be trusted."""
