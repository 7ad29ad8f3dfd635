"""Users' data and formulas, on their one pass to a numeric sample. See ``prepare``."""
