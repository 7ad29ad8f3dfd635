"""Reading users' data and formulas into a numeric sample."""
