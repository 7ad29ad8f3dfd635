"""Phrases that several rules share."""


def p_in_words(value: float) -> str:
    """Write a p-value as a warning shows it."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"
