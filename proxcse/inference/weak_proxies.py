"""How strong an analysis' proxies are, and what its intervals must therefore allow for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.special import chdtrc

from ..core.memo import remembered
from ..core.records import Analysis
from .anderson_rubin import WeakProxySet, pooled_form
from .pooling import pool_f
from .wald import Estimate
from .widening import STRONG_F, WEAK_F, Widening, stretch_at

# Both tests must reject, which about one sound study in a hundred does.
_CAUSE_LEVEL = 0.05
_IMBALANCE_LEVEL = 0.2


def pooled_f(analysis: Analysis, bridge: str, statistic: str) -> float:
    """Return the "first_stage", "weakest" or "nonlinear" F of a bridge, over all imputations."""
    rows = [fit.proxies.strength[bridge] for fit in analysis.fits if fit.proxies]
    rows = [row for row in rows if f"{statistic}_f" in row]
    values = [row[f"{statistic}_f"] for row in rows]
    return pool_f(values, float(np.mean([row[f"{statistic}_df"] for row in rows])))


def weak_direction_pvalue(analysis: Analysis, test: str) -> float:
    """Return the p-value of a test of the proxies' weak directions, or one if they have none."""
    tables = analysis.tables("weak_directions")
    rows = [table[test] for table in tables if test in table]
    if not rows or 2 * len(rows) < len(tables):
        return 1.0
    df = rows[0]["df"]
    return float(chdtrc(df, df * pool_f([row["statistic"] / row["df"] for row in rows], df)))


def has_further_cause(analysis: Analysis) -> bool:
    """Say whether a direction that W and Z hardly share acts like a cause, and differs by arm."""
    return (
        analysis.method.proximal
        and analysis.study.needs_proxies
        and weak_direction_pvalue(analysis, "cause") < _CAUSE_LEVEL
        and weak_direction_pvalue(analysis, "imbalance") < _IMBALANCE_LEVEL
    )


def strength(analysis: Analysis) -> float:
    """Return the F that cse rests on, which is infinite if it needs no proxies.

    It is the least first-stage F of the bridges (Staiger and Stock, 1997). If a weak direction of
    the proxies holds a further cause, it is the F of the weakest direction.
    """
    proxies = analysis.fits[0].proxies
    if proxies is None or not analysis.study.needs_proxies:
        return np.inf
    statistic = "weakest" if has_further_cause(analysis) else "first_stage"
    return min(pooled_f(analysis, bridge, statistic) for bridge in proxies.strength)


def has_weak_proxies(analysis: Analysis) -> bool:
    """Say whether the usual interval of whatever rests on the proxies may be too narrow."""
    return strength(analysis) < WEAK_F


@remembered
def weak_proxy_sets(analysis: Analysis) -> Callable[[float], WeakProxySet]:
    """Return the set as a function of its degrees of freedom, or raise ValueError if there is none.

    Whoever asks gets the same object, which remembers its searches.
    """
    return cache(partial(WeakProxySet, pooled_form(analysis), analysis.study.randomized))


def widening_for(analysis: Analysis, df: float) -> Widening | None:
    """Return what widens the interval of cse, which has ``df`` degrees of freedom, if anything."""
    f = strength(analysis)
    if not f < STRONG_F or not analysis.method.widens_interval:
        return None
    try:
        weak_set = weak_proxy_sets(analysis)(df)
    except ValueError:
        weak_set = None
    # The set is for the other arm less the arm a_d.
    return Widening(weak_set, float(stretch_at(f)), scale=-1.0 if analysis.study.a_d else 1.0)


def resting_on_proxies(analysis: Analysis, estimate: Estimate) -> Estimate:
    """Mark estimates that rest on the proxies, and whose intervals nothing can widen."""
    weak = range(len(estimate.values)) if has_weak_proxies(analysis) else ()
    return replace(estimate, weak=frozenset(weak))
