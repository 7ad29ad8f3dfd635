"""Levels and ranges of a covariate that matter to the effect, but that an arm lacks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.linalg import thinned
from ..core.records import Covariate, SmallTable
from ..core.sample import Sample

_MOST_ROWS = 20_000
_MOST_LEVELS = 10
# A gap is reported if it holds a real share of the target and is this unlikely by chance,
# after allowing for the search. A large level is reported regardless.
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
    """Return the largest unsupported region of each variable that has one.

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

    regions = {}
    for name, variable in variables.items():
        own_needs = needs if name in baseline else needs[:1]
        gaps = (_largest_gap(variable, need, sample.weights, len(variables)) for need in own_needs)
        found = [gap for gap in gaps if gap is not None]
        if found:
            regions[name] = max(found, key=lambda gap: gap["share"])
    return regions


def _largest_gap(
    variable: Covariate, need: _Need, weights: FloatArray, n_variables: int
) -> dict[str, Any] | None:
    rows = need.target[thinned(len(need.target), _MOST_ROWS)]
    values = variable.values[rows]
    supported = np.unique(variable.values[need.support])
    slots = supported.searchsorted(values)
    alone = supported[np.minimum(slots, len(supported) - 1)] != values
    if not alone.any():
        return None
    discrete = variable.levels is not None or len(np.union1d(supported, values)) <= _MOST_LEVELS
    # A gap is one level, or all that lies between two neighbouring supported values.
    gaps = np.unique(values[alone], return_inverse=True)[1] if discrete else slots[alone]
    masses = np.bincount(gaps, weights[rows][alone])
    inside = values[alone][gaps == masses.argmax()]
    share = masses.max() / weights[rows].sum() * weights[need.target].sum() / need.total_weight

    n_inside = len(inside) * len(need.target) / len(rows)
    chance = (len(need.target) / (len(need.target) + len(need.support))) ** n_inside
    unlikely = chance * (len(supported) + 1) * n_variables < _CHANCE
    real = share >= (_REAL_LEVEL if discrete else _REAL_RANGE)
    if not ((real and unlikely) or (discrete and share >= _LARGE_LEVEL)):
        return None
    between = supported[0] < inside[0] < supported[-1]
    if not discrete and between and 0 < np.ptp(inside) < _NARROW_SDS * values.std():
        return None
    if variable.levels is not None:
        region = f"= {variable.levels[int(inside[0])]}"
    elif inside.min() == inside.max():
        region = f"= {inside[0]:.10g}"
    else:
        region = f"from {inside.min():.6g} to {inside.max():.6g}"
    return {"region": region, "share": float(share), "of_other_arm": int(need.of_other_arm)}
