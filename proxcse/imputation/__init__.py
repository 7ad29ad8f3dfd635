"""Multiple imputation: of one table by ``mice``, and of the visits by ``sequential``."""
