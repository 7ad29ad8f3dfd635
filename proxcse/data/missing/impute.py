"""Multiple imputation within arms that never touches the dead's later values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.arrays import FloatArray, RawArray
from ...core.linalg import Scaling
from ...core.sample import Sample

_BASELINE = ("W", "Z", "X0")
_CYCLES = 10
_DONORS = 5


def has_gaps(sample: Sample) -> bool:
    """Say whether any value is still to be imputed."""
    return any(np.isnan(values).any() for values in (sample.outcome, *sample.blocks.values()))


def impute(sample: Sample, rng: np.random.Generator) -> Sample:
    """Return one completed sample, from a fresh chain for each arm and status.

    Survivors are completed from all their columns. The dead are completed from the
    baseline columns of their whole arm and the event, since they can be few.
    """
    keys = (*_BASELINE, "XT")
    observed = np.column_stack([*(sample.blocks[key] for key in keys), sample.outcome])
    names = (*sample.column_names(keys), "the outcome")
    n_baseline = len(sample.column_names(_BASELINE))
    completed = observed.copy()
    for arm in (sample.reference, ~sample.reference):
        survivors, dead = arm & sample.alive, arm & ~sample.alive
        completed[survivors] = _chain(observed[survivors], [sample.weights[survivors]], names, rng)
        if np.isnan(observed[dead]).any():
            filled = _chain(
                observed[arm, :n_baseline], [sample.alive[arm], sample.weights[arm]], names, rng
            )
            completed[dead, :n_baseline] = filled[dead[arm]]
    *blocks, outcome = np.split(
        completed, np.cumsum([len(sample.names[key]) for key in keys]), axis=1
    )
    return replace(
        sample,
        outcome=outcome[:, 0].copy(),
        blocks={key: block.copy() for key, block in zip(keys, blocks, strict=True)},
    )


def _chain(
    values: FloatArray,
    auxiliary: list[RawArray],
    names: tuple[str, ...],
    rng: np.random.Generator,
) -> FloatArray:
    from .chains import Chain

    gaps = np.isnan(values)
    incomplete = np.flatnonzero(gaps.any(axis=0))
    if not len(incomplete):
        return values
    needed = max(values.shape[1] + 3, 2 * _DONORS)
    for j in incomplete:
        if (~gaps[:, j]).sum() < needed:
            raise ValueError(
                f"Cannot impute {names[j]}: one arm has only {(~gaps[:, j]).sum()} observed values,"
                f" and {needed} are needed. Remove columns, or use missing='drop'."
            )
    table = np.column_stack([values, *auxiliary])
    scaling = Scaling.of(np.where(np.isnan(table), np.nanmean(table, axis=0), table))
    chain = Chain(scaling(table), _DONORS, rng)
    # With one incomplete column, each cycle is already an independent draw.
    chain.update_all(_CYCLES if len(incomplete) > 1 else 1)
    spread = np.divide(1, scaling.factor, out=np.zeros(table.shape[1]), where=scaling.factor > 0)
    drawn = chain.data.to_numpy() * spread + scaling.centre
    return np.where(gaps, drawn[:, : values.shape[1]], values)
