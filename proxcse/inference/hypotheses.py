"""Hypothesis tests, in the containers that statsmodels users know."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import FloatArray
from ..core.caveats import Caveat
from ..core.options import check_choice
from ..core.records import PARAMETERS
from ..data.formula.contrasts import parse_contrast
from ..exceptions import WeakProxyWarning
from .alternatives import SIDES, Alternative
from .wald import Estimate, JointTest

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

_TOO_NARROW = Caveat.fact(
    "too narrow",
    "The proxies are weak, so this interval may be too narrow, and its p-value too small.",
    "Only those of one cse by itself allow for weak proxies.",
)


def warn_if_narrow(estimate: Estimate, stacklevel: int = 3) -> None:
    """Warn of bare numbers, which have no table in which to be marked."""
    if estimate.too_narrow.any():
        warnings.warn(_TOO_NARROW.as_warning(WeakProxyWarning), stacklevel=stacklevel)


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


def t_test(
    estimate: Estimate,
    contrast: Any,
    names: Sequence[str] = PARAMETERS,
    *,
    alternative: Alternative = "two-sided",
) -> ContrastResults:
    """Test each row of a hypothesis. The alternative is about its left side against its right."""
    from statsmodels.stats.contrast import ContrastResults

    from .one_sided import OneSidedTest

    check_choice("alternative", alternative, list(SIDES))
    matrix, constants = parse_contrast(contrast, names)
    tested = estimate.transform(matrix, constants)
    effect = tested.values + constants
    df = tested.df
    if np.isinf(df).all():
        results = ContrastResults(
            effect=effect, statistic=tested.statistics, sd=tested.se, distribution="norm"
        )
    else:
        results = ContrastResults(effect=effect, t=tested.statistics, sd=tested.se, df_denom=df)
    if tested.widenings:
        results.pvalue = np.squeeze(tested.pvalues)
        results.conf_int = partial(_limits, tested, constants)
    warn_if_narrow(tested, stacklevel=4)
    return results if alternative == "two-sided" else OneSidedTest(results, constants, alternative)


def _limits(tested: Estimate, constants: FloatArray, alpha: float = 0.05) -> FloatArray:
    return tested.interval(alpha) + constants[:, None]


def _joint_pvalue(tested: Estimate, test: JointTest) -> np.float64:
    """Return the p-value of the Wald test or, if that is about cse alone, the one that holds."""
    if test.rank == 1 and 0 in tested.widenings:
        return np.float64(tested.pvalues[0])
    warn_if_narrow(tested.as_usual(), stacklevel=5)
    return np.float64(test.pvalue)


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
        results = ContrastResults(
            chi2=value,
            statistic=value,
            df_denom=test.rank,
            distribution="chi2",
            dist_args=(test.rank,),
        )
    else:
        results = ContrastResults(F=np.full(shape, test.f)[()], df_denom=test.df, df_num=test.rank)
    results.pvalue = _joint_pvalue(tested, test)
    return results


def f_test(estimate: Estimate, contrast: Any, names: Sequence[str] = PARAMETERS) -> ContrastResults:
    """Test all rows of a hypothesis together, as an F statistic."""
    from statsmodels.stats.contrast import ContrastResults

    tested = estimate.transform(*parse_contrast(contrast, names))
    test = tested.joint_test()
    results = ContrastResults(F=test.f, df_denom=test.df, df_num=test.rank)
    results.pvalue = _joint_pvalue(tested, test)
    return results


@dataclass(frozen=True)
class Heterogeneity:
    """A Wald test that the effect is the same at every level."""

    statistic: float
    df: int
    pvalue: float
    rests_on_weak_proxies: bool = field(default=False, repr=False)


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
    return Heterogeneity(test.statistic, test.rank, test.pvalue, bool(effects.weak))
