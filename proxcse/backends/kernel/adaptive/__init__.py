"""The default recipe: a trend of chosen terms, and a kernel on a few columns."""
