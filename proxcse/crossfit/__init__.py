"""Solving the bridge table across folds, repeats and workers."""
