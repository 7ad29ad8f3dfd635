"""Hypothesis tests, in the containers that statsmodels users know."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.records import PARAMETERS
from ..data.formula.contrasts import parse_contrast
from .pooling import Estimate

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


@dataclass(frozen=True)
class ConfoundingNumbers:
    """The proximal estimate of cse minus the comparator's, tested against zero."""

    estimate: float
    se: float
    statistic: float
    pvalue: float

    @classmethod
    def of(cls, difference: Estimate) -> ConfoundingNumbers:
        """Return the test of a one-entry estimate."""
        entries = (difference.values, difference.se, difference.statistics, difference.pvalues)
        return cls(*(float(entry[0]) for entry in entries))


def t_test(estimate: Estimate, contrast: Any, names: Sequence[str] = PARAMETERS) -> ContrastResults:
    """Test each row of a hypothesis."""
    from statsmodels.stats.contrast import ContrastResults

    matrix, constants = parse_contrast(contrast, names)
    tested = estimate.transform(matrix, constants)
    effect = tested.values + constants
    df = tested.df
    if np.isinf(df).all():
        return ContrastResults(
            effect=effect, statistic=tested.statistics, sd=tested.se, distribution="norm"
        )
    return ContrastResults(effect=effect, t=tested.statistics, sd=tested.se, df_denom=df)


def wald_test(
    estimate: Estimate, contrast: Any, scalar: bool, names: Sequence[str] = PARAMETERS
) -> ContrastResults:
    """Test all rows of a hypothesis together."""
    from statsmodels.stats.contrast import ContrastResults

    tested = estimate.transform(*parse_contrast(contrast, names))
    test = tested.joint_test()
    shape = () if scalar else (1, 1)
    if np.isinf(test.df):
        value = np.full(shape, test.statistic)[()]
        return ContrastResults(
            chi2=value,
            statistic=value,
            df_denom=test.rank,
            distribution="chi2",
            dist_args=(test.rank,),
        )
    return ContrastResults(F=np.full(shape, test.f)[()], df_denom=test.df, df_num=test.rank)


def f_test(estimate: Estimate, contrast: Any) -> ContrastResults:
    """Test all rows of a hypothesis together, as an F statistic."""
    from statsmodels.stats.contrast import ContrastResults

    test = estimate.transform(*parse_contrast(contrast, PARAMETERS)).joint_test()
    results = ContrastResults(F=test.f, df_denom=test.df, df_num=test.rank)
    # SciPy's F has no infinite degrees of freedom.
    results.pvalue = np.float64(test.pvalue)
    return results


@dataclass(frozen=True)
class Heterogeneity:
    """A Wald test that the effect is the same at every level."""

    statistic: float
    df: int
    pvalue: float


def heterogeneity_test(effects: Estimate) -> Heterogeneity:
    """Test that the differences between neighbouring levels are all zero."""
    if len(effects.values) < 2:
        return Heterogeneity(np.nan, 0, np.nan)
    differences = np.diff(np.eye(len(effects.values)), axis=0)
    try:
        test = effects.transform(differences).joint_test()
    except ValueError:
        # The covariance is singular, as with hardly more clusters than effects.
        return Heterogeneity(np.nan, len(differences), np.nan)
    return Heterogeneity(test.statistic, test.rank, test.pvalue)
