"""Phrases that several rules share."""

from ...core.caveats import level_of, named


def p_in_words(value: float) -> str:
    """Write a p-value as a warning shows it."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def region_of(variable: str, region: str) -> str:
    """Mark a variable with some of its values, such as ``= IV`` or ``from 1 to 2``."""
    if region.startswith("= "):
        return f"{named(variable)} = {level_of(variable, region[2:])}"
    return f"{named(variable)} {region}"


def unusual_cell(description: str) -> str:
    """Mark the column in a description such as ``age = 999, 40 SDs out``."""
    column, equals, rest = description.rpartition(" = ")
    return f"{named(column)} = {rest}" if equals else description
