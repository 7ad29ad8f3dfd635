"""Levels and ranges of a covariate that matter to the effect, but that an arm lacks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linalg import thinned
from ..core.records import Covariate, SmallTable
from ..core.sample import Sample
from ..data.mundlak import is_tiny

_MOST_ROWS = 20_000
_MOST_LEVELS = 10
# A gap is reported if it holds a real share of the target and is this unlikely by chance,
# after allowing for the search. A large level is reported regardless.
# The levels that an arm lacks count together, as far as they exceed what chance leaves empty.
_REAL_LEVEL = 0.02
_REAL_RANGE = 0.05
_CHANCE = 0.01
_LARGE_LEVEL = 0.1
# A bridge can be trusted across a gap this narrow, with support on both sides.
_NARROW_SDS = 0.5


@dataclass(frozen=True, eq=False)
class _Need:
    """Rows of the target population, and the rows of an arm that must resemble them."""

    target: IntArray
    support: IntArray
    # Whether the support is the other arm's survivors, or else the reference arm.
    of_other_arm: bool
    total_weight: float


def unsupported_regions(sample: Sample, baseline: Mapping[str, Covariate]) -> SmallTable:
    """Return the unsupported levels, or the largest such range, of each variable that has one.

    The other arm's survivors must cover the reference arm's. Outside a trial, the
    reference arm must also cover everyone at baseline, since all are in the population.
    """
    survivors = sample.alive & sample.reference
    needs = [
        _Need(
            np.flatnonzero(survivors),
            np.flatnonzero(sample.alive & ~sample.reference),
            True,
            float(sample.weights @ survivors),
        )
    ]
    if not sample.randomized:
        rows = (np.flatnonzero(~sample.reference), np.flatnonzero(sample.reference))
        needs.append(_Need(*rows, False, float(sample.weights.sum())))
    later = zip(sample.names["XT"], sample.blocks["XT"].T, strict=True)
    variables = {**baseline, **{name: Covariate(values, None) for name, values in later}}
    means = [each for each in sample.ingredients if each.sites]
    for each in means:
        variables.pop(each.name, None)
    for name in baseline.keys() & {name for each in means for name in each.sites}:
        variables[name] = _with_tiny_sites_merged(baseline[name], sample)

    regions = {}
    for name, variable in variables.items():
        own_needs = needs if name in baseline else needs[:1]
        gaps = (_gap(variable, need, sample.weights, len(variables)) for need in own_needs)
        found = [gap for gap in gaps if gap is not None]
        if found:
            regions[name] = max(found, key=lambda gap: gap["share"])
    return regions


def _with_tiny_sites_merged(sites: Covariate, sample: Sample) -> Covariate:
    """Make the tiny sites one level, if that has both arms.

    Each often lacks an arm that its patients could have had, and the sites' means allow for that.
    """
    codes = sites.values.astype(np.intp)
    tiny = is_tiny(codes)
    if len(np.unique(sample.reference[tiny & sample.alive])) < 2:
        return sites
    return Covariate(np.where(tiny, codes[tiny][0], codes), sites.levels)


def _gap(
    variable: Covariate, need: _Need, weights: FloatArray, n_variables: int
) -> dict[str, Any] | None:
    rows = need.target[thinned(len(need.target), _MOST_ROWS)]
    values = variable.values[rows].astype(float)
    supported = np.unique(variable.values[need.support]).astype(float)
    alone = supported[np.minimum(supported.searchsorted(values), len(supported) - 1)] != values
    if not alone.any():
        return None
    shares = weights[rows] / weights[rows].sum() * weights[need.target].sum() / need.total_weight
    if variable.levels is not None or len(np.union1d(supported, values)) <= _MOST_LEVELS:
        found = _lacking_levels(variable, need, values[alone], shares[alone], n_variables)
    else:
        found = _lacking_range(need, values, supported, alone, shares, n_variables)
    return found and found | {"of_other_arm": int(need.of_other_arm)}


def _lacking_levels(
    variable: Covariate, need: _Need, values: FloatArray, shares: FloatArray, n_variables: int
) -> dict[str, Any] | None:
    """Judge the target's rows that have these values, which the support lacks."""
    lacking, codes = np.unique(values, return_inverse=True)
    by_level = np.bincount(codes, shares)
    both = variable.values[np.concatenate([need.target, need.support])]
    levels, sizes = np.unique(both, return_counts=True)
    # By chance, a level of m rows lies wholly in the target with probability p^m.
    chances = (len(need.target) / len(both)) ** sizes
    total = sizes[np.isin(levels, lacking)].sum()
    # Chernoff's bound on the chance of so large a total, over a grid of its parameter.
    tilts = np.geomspace(1e-3, 20, 40)[:, None]
    log_moments = np.logaddexp(
        np.log1p(-chances), (tilts + np.log(len(need.target) / len(both))) * sizes
    )
    chance = np.exp(np.min(log_moments.sum(axis=1) - tilts[:, 0] * total))
    excess = by_level.sum() * (1 - chances @ sizes / total)
    is_real = excess >= _REAL_LEVEL and chance * n_variables < _CHANCE
    if not (is_real or by_level.max() >= _LARGE_LEVEL):
        return None
    largest = lacking[by_level.argmax()]
    return {
        "level": f"{largest:.10g}" if variable.levels is None else variable.levels[int(largest)],
        "n_levels": len(lacking),
        "share": float(by_level.sum()),
    }


def _lacking_range(
    need: _Need,
    values: FloatArray,
    supported: FloatArray,
    alone: BoolArray,
    shares: FloatArray,
    n_variables: int,
) -> dict[str, Any] | None:
    """Judge the largest share of the target that lies between two neighbouring supported values."""
    gaps = supported.searchsorted(values[alone])
    masses = np.bincount(gaps, shares[alone])
    inside = values[alone][gaps == masses.argmax()]
    n_inside = len(inside) * len(need.target) / len(values)
    chance = (len(need.target) / (len(need.target) + len(need.support))) ** n_inside
    if masses.max() < _REAL_RANGE or chance * (len(supported) + 1) * n_variables >= _CHANCE:
        return None
    between = supported[0] < inside[0] < supported[-1]
    if between and 0 < np.ptp(inside) < _NARROW_SDS * values.std():
        return None
    return {"low": float(inside.min()), "high": float(inside.max()), "share": float(masses.max())}
