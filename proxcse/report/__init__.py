"""Summaries, tables, plots and saved files."""
