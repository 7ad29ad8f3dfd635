"""The weak-proxy set by itself, as ``conf_int(method="weak")`` gives it."""

from __future__ import annotations

import numpy as np

from ..core.caveats import Caveat
from ..core.records import Analysis
from .estimates import parameters
from .lee_bounds import effect_bounds, imbens_manski_interval
from .weak_proxies import weak_proxy_sets


def weak_interval(analysis: Analysis, alpha: float) -> tuple[float, float]:
    """Return the limits of the weak-proxy-robust set for cse."""
    if not analysis.method.proximal:
        raise ValueError("method='weak' is for the proximal estimate, and not the comparator.")
    analysis.require("method='weak'")
    if not analysis.study.needs_proxies:
        # The arms differ by chance alone, and the slopes on W bear on nothing but precision.
        limits = parameters(analysis).interval(alpha)[0]
        if not analysis.is_adjusted:
            limits = imbens_manski_interval(effect_bounds(analysis)[0], alpha)
        return float(limits[0]), float(limits[1])
    df = float(parameters(analysis).df[0]) if analysis.method.small_sample_terms else np.inf
    lower, upper = weak_proxy_sets(analysis)(df).limits(alpha)
    return (-upper, -lower) if analysis.study.a_d else (lower, upper)


def weak_set_caveats(analysis: Analysis, lower: float, upper: float) -> list[Caveat]:
    """Say when the set allows for terms that a linear outcome bridge of the fit lacks."""
    if set(analysis.method.linear) <= {"q0", "q1"} or not analysis.study.needs_proxies:
        return []
    terms = dict.fromkeys(term for fit in analysis.fits for term in fit.weak_terms)
    if terms:
        return [
            Caveat.fact(
                "weak set adds terms",
                f"The weak-proxy set allows for {', '.join(terms)}, which the data call for and"
                " this linear fit lacks. So it need not contain the fit's estimate.",
                "Add such terms to the formula, or use the default backend.",
            )
        ]
    estimate = parameters(analysis).values[0]
    if estimate < lower or estimate > upper:
        return [
            Caveat.fact(
                "weak set excludes estimate",
                "The weak-proxy set excludes this linear fit's estimate. The set can tame outlying"
                " values and add terms, and the fit does neither.",
                "See diagnostics.influential, or use the default backend.",
            )
        ]
    return []
