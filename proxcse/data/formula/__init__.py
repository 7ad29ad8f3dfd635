"""From a model formula to roles, terms and numeric columns."""
