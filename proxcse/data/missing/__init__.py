"""Missing values: what to do about them, and multiple imputation."""
