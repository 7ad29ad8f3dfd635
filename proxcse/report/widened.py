"""What to say beside an interval of cse that weak proxies have widened."""

from __future__ import annotations

import numpy as np

from ..core.records import Analysis
from ..inference.bounds import bounds_interval, effect_bounds, has_bounds
from ..inference.estimates import parameters
from ..inference.weak_proxies import strength
from .render.numbers import column_format


def is_unbounded(analysis: Analysis, alpha: float) -> bool:
    """Say whether the interval of cse is the whole line."""
    return bool(np.isinf(parameters(analysis).interval(alpha)[0]).any())


def is_widened(analysis: Analysis, alpha: float) -> bool:
    """Say whether the interval of cse is wider than the usual one."""
    estimate = parameters(analysis)
    usual = estimate.as_usual().interval(alpha)
    return not np.array_equal(estimate.interval(alpha), usual, equal_nan=True)


def widening_in_words(analysis: Analysis, alpha: float) -> list[str]:
    """Say why the interval is not the estimate plus or minus so many standard errors."""
    if not is_widened(analysis, alpha):
        return []
    if not is_unbounded(analysis, alpha):
        return [
            "The interval and p-value of cse allow for the strength of the proxies"
            f" (F = {strength(analysis):.1f})."
        ]
    cause = "the proxies are too weak for the data to rule out any effect"
    if parameters(analysis).widenings[0].weak_set is None:
        cause = (
            "the proxies are weak, and the model has too many columns for an interval that allows"
            " for that"
        )
    return [f"The interval of cse is unbounded: {cause}.{bounds_instead(analysis, alpha)}"]


def bounds_instead(analysis: Analysis, alpha: float) -> str:
    """Return a further sentence on what a trial shows without proxies, or nothing for a cohort."""
    if not has_bounds(analysis):
        return ""
    bounds = effect_bounds(analysis)[0]
    write = column_format(bounds.values, bounds.se)
    lower, upper = map(write, bounds_interval(bounds, alpha))
    return (
        " Without the proxies, the trial bounds the effect among those who would survive in either"
        f" arm between {write(bounds.values[0])} and {write(bounds.values[1])}, with a"
        f" {100 * (1 - alpha):g}% interval from {lower} to {upper}."
        " bounds() says what that assumes."
    )
