"""When to warn, and in what words."""

from __future__ import annotations

import numpy as np

from ..core.records import Analysis
from ..core.scores import ALIVE, BASE
from ..exceptions import OverlapWarning, WeakProxyWarning
from ..inference.estimates import over_repeats
from .averages import overlap_table, strength_table

# The usual rule of thumb for instruments (Staiger and Stock, 1997).
WEAK_F = 10.0
LEAST_EFFECTIVE_SHARE = 0.2
MOST_NEGATIVE_SHARE = 0.25
SURVIVAL_ROUNDING = 1e-9


def fit_warnings(analysis: Analysis) -> list[tuple[type[Warning], str]]:
    """Return the warnings that a fit deserves. Each is also a summary note."""
    weak: list[tuple[type[Warning], str]] = [
        (WeakProxyWarning, text) for text in _weak_proxies(analysis)
    ]
    return weak + [
        (OverlapWarning, text) for text in _poor_overlap(analysis) + _improper_survival(analysis)
    ]


def _weak_proxies(analysis: Analysis) -> list[str]:
    weak = {
        name: row
        for name, row in strength_table(analysis).items()
        if row["first_stage_f"] < WEAK_F
        and (row["nonlinear_f"] < WEAK_F or name in analysis.method.linear)
    }
    if not weak:
        return []
    name = min(weak, key=lambda bridge: weak[bridge]["first_stage_f"])
    row = weak[name]
    remedy = "Look for proxies that are more closely tied to the hidden cause"
    if row["nonlinear_f"] >= WEAK_F:
        remedy = "They are related non-linearly: transform one of them, or use a kernel backend"
    if analysis.study.randomized:
        remedy += ", and report conf_int(method='weak'), which stays valid"
    return [
        f"Weak proxies: the first-stage F of W and Z is {row['first_stage_f']:.1f} on the rows of"
        f" {name} (partial correlation {row['correlation']:.2f}), and at least {WEAK_F:.0f} is"
        f" needed. The estimate may be biased and its interval too narrow. {remedy}."
    ]


def _poor_overlap(analysis: Analysis) -> list[str]:
    return [
        f"Poor overlap: the weights {name} run from {row['min']:.3g} to {row['max']:.3g},"
        f" {row['negative_share']:.0%} are negative, and {row['n']:,.0f} rows count as"
        f" {row['effective_n']:,.0f}. The estimate rests on extrapolation. Use fewer covariates or"
        " stronger proxies, or keep to units that could be in either arm."
        for name, row in overlap_table(analysis).items()
        if row["effective_n"] < LEAST_EFFECTIVE_SHARE * row["n"]
        or row["negative_share"] > MOST_NEGATIVE_SHARE
    ]


def _improper_survival(analysis: Analysis) -> list[str]:
    # (imputation, repeat, score)
    totals = np.array([fit.units.weights @ fit.scores for fit in analysis.fits])
    by_split = totals[..., ALIVE] / totals[..., BASE]
    survival = float(over_repeats(by_split.T, analysis.method.aggregate).mean())
    if not 0 < survival <= 1 + SURVIVAL_ROUNDING:
        fault = f"The estimated survival is {survival:.4g}, outside (0, 1]"
    elif by_split.min() <= 0:
        fault = f"The estimated survival is {by_split.min():.4g} in one split, outside (0, 1]"
    else:
        return []
    return [
        f"{fault}. The effect divides by it, so is unreliable, and is left undefined where it is"
        " not positive. Check the proxies and overlap, or use fewer columns."
    ]
