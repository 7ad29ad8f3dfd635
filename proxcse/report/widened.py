"""What to say beside an interval of cse that weak proxies have widened."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.caveats import Caveat
from ..core.records import Analysis
from ..inference.estimates import parameters
from ..inference.lee_bounds import effect_bounds, has_bounds, imbens_manski_interval
from ..inference.weak_proxies import has_weak_proxies, strength
from .analysis.facts import has_events
from .bounds import bounds_in_words
from .estimate_tables import weak_limits
from .render.numbers import column_format

WEAK_SET_ASSUMES = "That assumes a linear model in the outcome proxy."
_NOT_WIDENED = Caveat.fact(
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


def allowance_for_proxies(analysis: Analysis, alpha: float) -> list[Caveat]:
    """Say that the weak-proxy set widened the interval to finite limits, or why it could not."""
    if is_rejected(analysis, alpha):
        return [_NOT_WIDENED]
    if not is_widened(analysis, alpha):
        return []
    if is_unbounded(analysis, alpha):
        has_set = parameters(analysis).widenings[0].weak_set is not None
        return [] if has_set else weak_limits(analysis, alpha)[1]
    return [
        Caveat(
            "widened",
            "The effect's interval and p-value allow for the strength of the proxies"
            f" (F = {strength(analysis):.1f}).",
            f"The effect's interval is widened for the proxies' strength. {WEAK_SET_ASSUMES}",
        )
    ]


def widening_notes(analysis: Analysis, alpha: float, as_ratios: bool = False) -> list[Caveat]:
    """Say why a table's interval is not the estimate plus or minus so many standard errors."""
    found = allowance_for_proxies(analysis, alpha)
    if not is_unbounded(analysis, alpha):
        return found
    how = "weak" if found else "too weak for the data to rule out any effect"
    lead = Caveat.fact("unbounded", f"The effect's interval is unbounded: the proxies are {how}.")
    parts = [lead, *found, *bounds_instead(analysis, alpha, as_ratios)]
    analyst, reader = zip(*((each.analyst, each.reader) for each in parts), strict=True)
    return [Caveat(lead.code, " ".join(analyst), " ".join(reader))]


def bounds_instead(
    analysis: Analysis,
    alpha: float,
    as_ratios: bool = False,
    digits: int = 3,
    verdict: Callable[[float, float], str] = lambda lower, upper: "",
) -> list[Caveat]:
    """Give a trial's bounds and what they assume. ``verdict`` adds a clause on their interval."""
    if not has_bounds(analysis):
        return []
    bounds = effect_bounds(analysis)[0]
    pairs = np.array([bounds.values, imbens_manski_interval(bounds, alpha)])
    write = column_format(bounds.values, bounds.se, digits=digits)
    if as_ratios:
        pairs, write = np.sort((analysis.study.log_base or np.e) ** pairs), "{:.4g}".format
    least, most, lower, upper = map(write, pairs.ravel())
    among = " among those who would survive in either arm" * has_events(analysis)
    text = (
        f"Without the proxies, the trial bounds the {'ratio' if as_ratios else 'effect'}{among}"
        f" between {least} and {most}, with a {100 * (1 - alpha):g}% interval from {lower} to"
        f" {upper}{verdict(*pairs[1])}."
    )
    return [Caveat.fact("bounds instead", text), *bounds_in_words(analysis)]
