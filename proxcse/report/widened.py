"""What to say beside an interval of cse that weak proxies have widened."""

from __future__ import annotations

import numpy as np

from ..core.caveats import Caveat
from ..core.records import Analysis
from ..inference.bounds import bounds_interval, effect_bounds, has_bounds
from ..inference.estimates import parameters
from ..inference.weak_proxies import has_weak_proxies, strength
from .render.numbers import column_format

NOT_WIDENED = Caveat.fact(
    "not widened",
    "The interval could not be widened for the weak proxies, because the data reject a linear model"
    " in the outcome proxy, so it may not hold.",
)


def is_unbounded(analysis: Analysis, alpha: float) -> bool:
    """Say whether the interval of cse is the whole line."""
    return bool(np.isinf(parameters(analysis).interval(alpha)[0]).any())


def is_widened(analysis: Analysis, alpha: float) -> bool:
    """Say whether the interval of cse is wider than the usual one."""
    estimate = parameters(analysis)
    usual = estimate.as_usual().interval(alpha)
    return not np.array_equal(estimate.interval(alpha), usual, equal_nan=True)


def is_rejected(analysis: Analysis, alpha: float) -> bool:
    """Say whether weak proxies call for a wider interval, and the weak-proxy set is empty."""
    widening = parameters(analysis).widenings.get(0)
    if widening is None or widening.weak_set is None or not has_weak_proxies(analysis):
        return False
    return bool(np.isnan(widening.weak_set.limits(alpha)[0]))


def widening_notes(analysis: Analysis, alpha: float, as_ratios: bool = False) -> list[Caveat]:
    """Say why the interval is not the estimate plus or minus so many standard errors."""
    if is_rejected(analysis, alpha):
        return [NOT_WIDENED]
    if not is_widened(analysis, alpha):
        return []
    if not is_unbounded(analysis, alpha):
        text = (
            "The effect's interval and p-value allow for the strength of the proxies"
            f" (F = {strength(analysis):.1f})."
        )
        return [Caveat.fact("widened", text)]
    cause = "the proxies are too weak for the data to rule out any effect"
    if parameters(analysis).widenings[0].weak_set is None:
        cause = (
            "the proxies are weak, and the model has too many columns for an interval that allows"
            " for that"
        )
    text = f"The effect's interval is unbounded: {cause}."
    return [Caveat.fact("unbounded", text + bounds_instead(analysis, alpha, as_ratios))]


def bounds_instead(analysis: Analysis, alpha: float, as_ratios: bool = False) -> str:
    """Return a further sentence on what a trial shows without proxies, or nothing for a cohort."""
    if not has_bounds(analysis):
        return ""
    bounds = effect_bounds(analysis)[0]
    pairs = np.array([bounds.values, bounds_interval(bounds, alpha)])
    write = column_format(bounds.values, bounds.se)
    if as_ratios:
        pairs, write = np.sort((analysis.study.log_base or np.e) ** pairs), "{:.4g}".format
    least, most, lower, upper = map(write, pairs.ravel())
    return (
        f" Without the proxies, the trial bounds the {'ratio' if as_ratios else 'effect'} among"
        f" those who would survive in either arm between {least} and {most}, with a"
        f" {100 * (1 - alpha):g}% interval from {lower} to {upper}. That assumes that anyone who"
        " would survive in the arm with more events would also survive in the other."
    )
