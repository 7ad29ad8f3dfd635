"""From one table and a formula to a numeric sample. ``prepare`` calls each step in turn."""
