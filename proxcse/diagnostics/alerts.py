"""When to warn, and in what words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..exceptions import OverlapWarning, WeakProxyWarning
from ..inference.estimates import formula_estimates, over_repeats
from ..records import Analysis, Rows
from ..scores import ALIVE, BASE, FORMULAS, formula_bridges
from .overlap import overlap

# The usual rule of thumb for instruments (Staiger and Stock, 1997).
WEAK_F = 10.0
LEAST_EFFECTIVE_SHARE = 0.2
MOST_NEGATIVE_SHARE = 0.25
_ROUNDING = 1e-9


def averaged(tables: Sequence[Rows]) -> dict[str, dict[str, float]]:
    """Average one small table per imputation. Text cells come from the first."""
    return {
        label: {
            key: (
                value
                if isinstance(value, str)
                or all(table.get(label, row).get(key) == value for table in tables)
                else float(
                    np.mean([table[label][key] for table in tables if key in table.get(label, {})])
                )
            )
            for key, value in row.items()
        }
        for label, row in tables[0].items()
    }


def strength_table(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Return proxy strength by bridge; the comparator has none."""
    return averaged([fit.proxies.strength if fit.proxies else {} for fit in analysis.fits])


def overlap_table(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Return the spread of each fitted weight."""
    return averaged([overlap(fit) for fit in analysis.fits])


def bridge_table(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Return each bridge's fit and hyperparameters."""
    return averaged([fit.bridge_fit for fit in analysis.fits])


def alerts(analysis: Analysis) -> list[tuple[type[Warning], str]]:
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
    totals = np.array([fit.units.weights @ fit.scores for fit in analysis.fits])
    by_split = totals[..., ALIVE] / totals[..., BASE]
    survival = float(over_repeats(by_split.T, analysis.method.aggregate).mean())
    if not 0 < survival <= 1 + _ROUNDING:
        fault = f"The estimated survival is {survival:.4g}, outside (0, 1]"
    elif by_split.min() <= 0:
        fault = f"The estimated survival is {by_split.min():.4g} in one split, outside (0, 1]"
    else:
        return []
    return [
        f"{fault}. The effect divides by it, so is unreliable, and is left undefined where it is"
        " not positive. Check the proxies and overlap, or use fewer columns."
    ]


def remarks(analysis: Analysis) -> list[str]:
    """Return what a reader should know that does not deserve a warning."""
    bridges = bridge_table(analysis)
    found = (
        _proxy_remarks(analysis) + _identification_remarks(analysis, bridges) + clipping(analysis)
    )
    for name, row in bridges.items():
        if row.get("hansen_pvalue", 1.0) < 0.01:
            found.append(
                f"Hansen's J rejects the linear form of {name} (J = {row['hansen_j']:.1f})."
            )
    at_edge = [name for name, row in bridges.items() if row.get("at_edge", 0.0) > 0.5]
    if at_edge:
        found.append(
            f"Most fits of {', '.join(at_edge)} chose the smallest penalty offered. Check that"
            " smaller ones, through the backend's penalties option, give a similar estimate."
        )
    return found


def clipping(analysis: Analysis) -> list[str]:
    """Say where a backend clipped propensities."""
    return [
        f"The propensity behind {name} was clipped in {100 * row['clipped_share']:.2g}% of rows."
        for name, row in bridge_table(analysis).items()
        if row.get("clipped_share")
    ]


def _proxy_remarks(analysis: Analysis) -> list[str]:
    rows, found = list(strength_table(analysis).values()), []
    curved = [row for row in rows if row["first_stage_f"] < WEAK_F <= row["nonlinear_f"]]
    if curved:
        found.append(
            f"W and Z are related only non-linearly (F = {curved[0]['nonlinear_f']:.1f}, against"
            f" {curved[0]['first_stage_f']:.1f} for a line). A proxy that cannot tell high values"
            " of the hidden cause from low ones does not identify the effect; see plot('proxies')."
        )
    if any(row["weakest_f"] < WEAK_F <= row["first_stage_f"] for row in rows):
        found.append(
            "W and Z share fewer dimensions than they have columns. The estimate assumes that the "
            "hidden cause has no more than they share."
        )
    return found


def _identification_remarks(
    analysis: Analysis, bridges: Mapping[str, Mapping[str, float]]
) -> list[str]:
    found, relies_on = [], formula_bridges(analysis.study.randomized)
    surplus = {name: row.get("surplus_instruments") for name, row in bridges.items()}
    short = [name for name, count in surplus.items() if count is not None and count < 0]
    if short:
        trusted = [formula for formula, names in relies_on.items() if set(short).isdisjoint(names)]
        found.append(
            f"Under-identified, with fewer instruments than inputs: {', '.join(short)}. These take"
            " the smallest of many solutions, which need not be a valid bridge. Formulas that can"
            f" be trusted without them: {', '.join(trusted) or 'none'}."
        )
    effects, survival = formula_estimates(analysis)
    if (
        None not in surplus.values()
        and analysis.method.n_folds == 1
        and np.allclose(effects, effects[0], rtol=1e-7, atol=0)
    ):
        found.append(
            "With linear bridges and no splitting, the formulas and the robust estimate are "
            "algebraically equal, so their agreement checks nothing."
        )
    elif analysis.study.randomized:
        found.append("In a randomized design the outcome and hybrid formulas coincide.")
    if not analysis.fits[0].units.alive.all():
        found += [
            f"The {formula} formula estimates survival as {value:.4g}, outside (0, 1], so is"
            " unreliable."
            for formula, value in zip(FORMULAS, survival, strict=True)
            if not 0 < value <= 1 + _ROUNDING
        ]
    return found
