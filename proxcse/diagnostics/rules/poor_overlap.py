"""What to say about arms that do not overlap."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.caveats import Caveat, level_of, named, rough_range
from ...core.records import Analysis
from ...estimator.influence_function import ALIVE, BASE
from ...inference.estimates import over_repeats
from ..averages import in_most_fits, overlap_table

SURVIVAL_ROUNDING = 1e-9
_LEAST_EFFECTIVE_SHARE = 0.2
_MOST_NEGATIVE_SHARE = 0.25
_NAMED_REGIONS = 3


def unsupported(analysis: Analysis) -> list[Caveat]:
    """Warn of levels and ranges that hold a real share of the population, but not in one arm."""
    study = analysis.study
    tables = analysis.tables("unsupported")
    regions = sorted(in_most_fits(tables).items(), key=lambda item: -item[1]["share"])
    reference, other = (study.arm_name(arm) for arm in (study.a_d, 1 - study.a_d))
    described = [
        f"{_region(variable, row)} {row['share']:.0%} of "
        + (
            f"the survivors under {reference}, but no survivor under {other}"
            if row["of_other_arm"]
            else f"all rows, but none with {reference}"
        )
        for variable, row in regions[:_NAMED_REGIONS]
    ]
    if not described:
        return []
    return [
        Caveat.fact(
            "unsupported region",
            f"No overlap: {'; '.join(described)}. The effect is not identified there, so the"
            " estimate extrapolates.",
            "Merge levels, or use subset= on baseline values to leave such rows out.",
        )
    ]


def _region(variable: str, row: Mapping[str, Any]) -> str:
    """Name what an arm lacks, with its verb."""
    name = named(variable)
    if "level" in row:
        level = level_of(variable, row["level"])
        if row["n_levels"] > 1:
            return f"{row['n_levels']} levels of {name}, such as {level}, hold"
        return f"{name} = {level} holds"
    if row["low"] == row["high"]:
        return f"{name} = {row['low']:.10g} holds"
    low, high = rough_range(row["low"], row["high"])
    return f"{name} from about {low:.10g} to {high:.10g} holds"


def poor_overlap(analysis: Analysis) -> list[Caveat]:
    """Warn of weights that leave few effective rows, or that are often negative."""
    return [
        Caveat(
            "extreme weights",
            f"Poor overlap: the weights {name} run from {row['min']:.3g} to {row['max']:.3g},"
            f" {row['negative_share']:.0%} are negative, and {row['n']:,.0f} rows count as"
            f" {row['effective_n']:,.0f}. The estimate extrapolates. Use fewer covariates"
            " or stronger proxies, or keep to units that could be in either arm.",
            f"Poor overlap: after weighting, {row['n']:,.0f} patients count as"
            f" {row['effective_n']:,.0f}, and {row['negative_share']:.0%} of their weights are"
            " negative. The estimate depends on a few of them, or extrapolates.",
        )
        for name, row in overlap_table(analysis).items()
        if row["effective_n"] < _LEAST_EFFECTIVE_SHARE * row["n"]
        or row["negative_share"] > _MOST_NEGATIVE_SHARE
    ]


def improper_survival(analysis: Analysis) -> list[Caveat]:
    """Warn of an estimated survival that is not a probability."""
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
        Caveat(
            "improper survival",
            f"{fault}. The effect divides by it, so is unreliable, and is left undefined where it"
            " is not positive. Check the proxies and overlap, or use fewer columns.",
            "An estimate of the share surviving is not between zero and one, so the effect is"
            " unreliable.",
        )
    ]
