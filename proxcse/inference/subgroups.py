"""Dividing the rows by a baseline covariate, and testing that effects are equal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral

import numpy as np

from ..core.arrays import IntArray
from ..core.options import as_list
from ..core.records import Analysis, Covariate, Units
from ..data.columns import as_number
from ..data.frames import suggestion
from .pooling import Estimate

_MOST_LEVELS = 10
_DEFAULT_BINS = 3
_FEWEST_SURVIVORS = 10
_REFUSALS = {
    "W": (
        "is a proxy. The bridges hold given the covariates and the hidden cause, not within levels"
        " of a proxy"
    ),
    "Z": (
        "is a proxy. The bridges hold given the covariates and the hidden cause, not within levels"
        " of a proxy"
    ),
    "XT": (
        "is time-varying. Treatment can change it, so its post-treatment levels are not comparable"
        " groups"
    ),
    "Y": "is the outcome, a post-treatment variable, so its levels are not comparable groups",
    "D": "is the event, a post-treatment variable, so its levels are not comparable groups",
    "A": "is the treatment, whose arms the effect compares",
}


@dataclass(frozen=True)
class Heterogeneity:
    """A Wald test that the effect is the same at every level."""

    statistic: float
    df: int
    pvalue: float


def _covariates(analysis: Analysis, variable: str) -> list[Covariate]:
    variables = analysis.study.variables
    if not isinstance(variable, str):
        raise ValueError("effect_by takes the name of a baseline covariate. Use bins= to cut it.")
    for role, reason in _REFUSALS.items():
        if variable in variables[role]:
            raise ValueError(f"{variable!r} {reason}. Choose a baseline covariate.")
    if variable not in variables["X0"]:
        raise ValueError(
            f"{variable!r} is not a baseline covariate of the model, so the bridges do not hold"
            " within its levels. Add it to the formula and"
            f" refit.{suggestion(variable, variables['X0']) if variables['X0'] else ''}"
        )
    if any(variable not in fit.units.covariates for fit in analysis.fits):
        raise ValueError(
            f"{variable!r} has missing values, so some rows have no level. Impute it yourself and"
            " combine the fits with proxcse.pool(), or use missing='drop'."
        )
    return [fit.units.covariates[variable] for fit in analysis.fits]


def _levels(
    covariates: Sequence[Covariate], variable: str, bins: int | Sequence[float] | None
) -> tuple[list[IntArray], list[str]]:
    """Return each imputation's level codes, and the levels' labels."""
    if all(each.levels is not None for each in covariates):
        if bins is not None:
            raise ValueError(f"{variable!r} is categorical, so bins does not apply. Leave it out.")
        labels = list(dict.fromkeys(level for each in covariates for level in each.levels or ()))
        return [
            np.array([labels.index(v) for v in each.levels or ()])[each.values.astype(np.intp)]
            for each in covariates
        ], labels
    pooled = np.concatenate([each.values for each in covariates])
    distinct = np.unique(pooled)
    if bins is None and len(distinct) <= _MOST_LEVELS:
        return [np.searchsorted(distinct, each.values) for each in covariates], [
            f"{v:g}" for v in distinct
        ]
    if bins is None or isinstance(bins, Integral):
        count = _DEFAULT_BINS if bins is None else max(int(bins), 1)
        cuts = np.unique(np.quantile(pooled, np.arange(1, count) / count))
        cuts = cuts[cuts < distinct[-1]]
    else:
        cuts = np.unique([as_number(cut) or 0.0 for cut in as_list(bins)])
        if any(as_number(cut) is None for cut in as_list(bins)):
            raise ValueError(
                f"bins must be a number of groups or a list of cut points, not {bins!r}."
            )
        # Outer edges, as pandas.cut takes them, cut nothing off.
        cuts = cuts[(cuts >= distinct[0]) & (cuts < distinct[-1])]
    if not len(cuts):
        raise ValueError(
            f"bins={bins!r} leaves {variable!r} with one level. Give 2 or more, or a list of cut"
            " points."
        )
    shown = next(
        texts
        for digits in range(4, 19)
        if len(set(texts := [f"{c:.{digits}g}" for c in cuts])) == len(cuts)
    )
    labels = [
        f"<= {shown[0]}",
        *(f"({low}, {high}]" for low, high in pairwise(shown)),
        f"> {shown[-1]}",
    ]
    return [np.searchsorted(cuts, each.values) for each in covariates], labels


def _check_sizes(units: Units, codes: IntArray, labels: list[str], variable: str) -> None:
    cells = (2 * codes + units.reference)[units.alive]
    if units.groups is not None:
        cells = np.unique(np.column_stack([cells, units.groups[units.alive]]), axis=0)[:, 0]
    counts = np.bincount(cells, minlength=2 * len(labels))
    if counts.min() < _FEWEST_SURVIVORS:
        what = "survivors" if units.groups is None else "cluster(s) of survivors"
        raise ValueError(
            f"Level {labels[counts.argmin() // 2]!r} of {variable!r} has {counts.min()} {what} in"
            f" one arm, and {_FEWEST_SURVIVORS} are needed. Merge levels, or pass fewer bins."
        )


def subgroup_levels(
    analysis: Analysis, variable: str, bins: int | Sequence[float] | None
) -> tuple[list[IntArray], list[str]]:
    """Return each imputation's level codes and the levels' labels, or refuse them."""
    codes, labels = _levels(_covariates(analysis, variable), variable, bins)
    if len(labels) < 2:
        raise ValueError(f"{variable!r} has one level, so there is nothing to compare.")
    for fit, code in zip(analysis.fits, codes, strict=True):
        _check_sizes(fit.units, code, labels, variable)
    return codes, labels


def heterogeneity_test(effects: Estimate) -> Heterogeneity:
    """Test that the differences between neighbouring levels are all zero."""
    differences = np.diff(np.eye(len(effects.values)), axis=0)
    test = effects.transform(differences).joint_test()
    return Heterogeneity(test.statistic, test.rank, test.pvalue)
