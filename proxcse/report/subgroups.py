"""Effects within the levels of a baseline covariate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral

import numpy as np
import pandas as pd

from .._typing import Array
from ..crossfit.seeds import MULTIPLIERS, Seed
from ..data.columns import as_number
from ..data.frames import suggestion
from ..diagnostics.alerts import alerts
from ..inference.bootstrap import DEFAULT_DRAWS, bootstrap_interval
from ..inference.estimates import subgroup_effects
from ..options import as_list
from ..records import Analysis, Covariate, Units
from .base import Printable, tidy_frame
from .document import Document, Table
from .numbers import fixed, number, pvalue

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
) -> tuple[list[Array], list[str]]:
    """Return each imputation's level codes, and the levels' labels."""
    if all(each.levels is not None for each in covariates):
        if bins is not None:
            raise ValueError(f"{variable!r} is categorical, so bins does not apply. Leave it out.")
        labels = list(dict.fromkeys(level for each in covariates for level in each.levels or ()))
        return [
            np.array([labels.index(v) for v in each.levels or ()])[each.values]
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


def _check_sizes(units: Units, codes: Array, labels: list[str], variable: str) -> None:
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


class SubgroupEffects(Printable):
    """The effect within each level of a baseline covariate. Print it to see all."""

    def __init__(
        self, analysis: Analysis, variable: str, bins: int | Sequence[float] | None, alpha: float
    ) -> None:
        codes, labels = _levels(_covariates(analysis, variable), variable, bins)
        if len(labels) < 2:
            raise ValueError(f"{variable!r} has one level, so there is nothing to compare.")
        for fit, code in zip(analysis.fits, codes, strict=True):
            _check_sizes(fit.units, code, labels, variable)
        self._analysis, self._variable, self._alpha = analysis, variable, alpha
        self._estimate = subgroup_effects(analysis, codes, len(labels))
        self._frame = tidy_frame(self._estimate, labels, alpha).rename_axis(variable)
        rng = Seed(analysis.method.entropy).child(MULTIPLIERS).generator()
        self._frame[["simultaneous_lower", "simultaneous_upper"]] = bootstrap_interval(
            self._estimate, analysis.fits[0].units.groups, alpha, True, DEFAULT_DRAWS, rng
        )
        self._frame["n"] = np.bincount(codes[0])

    def summary_frame(self) -> pd.DataFrame:
        """Return each level's estimate, with pointwise and simultaneous limits."""
        return self._frame.copy()

    @property
    def heterogeneity(self) -> Heterogeneity:
        """The test of equal effects, with ``statistic``, ``df`` and ``pvalue``."""
        return Heterogeneity(
            *self._estimate.transform(np.diff(np.eye(len(self._frame)), axis=0)).joint_test()
        )

    def _document(self) -> Document:
        in_units = ("estimate", "se", "lower", "upper", "simultaneous_lower", "simultaneous_upper")
        rows = [
            [str(label), f"{row['n']:.0f}", *(number(row[key], row["se"]) for key in in_units)]
            for label, row in self._frame.iterrows()
        ]
        header = [
            self._variable,
            "n",
            "estimate",
            "std err",
            "lower",
            "upper",
            "sim. low",
            "sim. up",
        ]
        test = self.heterogeneity
        return Document(
            f"Conditional Separable Effect by {self._variable}",
            [
                Table("", header, rows, "l" + "r" * 7),
                (
                    f"Test of equal effects: Wald statistic {fixed(test.statistic, 2)} on {test.df}"
                    f" df, p-value {pvalue(test.pvalue)}."
                ),
            ],
            [
                (
                    f"Limits are at {100 * (1 - self._alpha):g}%. The last two columns are"
                    " simultaneous for all levels."
                ),
                *(text for _, text in alerts(self._analysis)),
            ],
        )
