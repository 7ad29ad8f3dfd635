"""Dropping columns that are constant or a combination of earlier ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.linalg import Scaling, independent_columns
from ..frames import listing
from .design import Design


def drop_aliased(design: Design) -> tuple[Design, list[str]]:
    """Return the design without its aliased columns, and their names.

    Gaps are filled arbitrarily for this, so that a column goes only if no imputation
    would give it something of its own, and all completed samples have the same columns.
    """
    donors = arbitrary_donors(design)
    matrices = {
        key: design.completed(key, design.observed(key), donors) for key in ("X0", "W", "Z", "XT")
    }
    keep = {key: np.ones(matrix.shape[1], dtype=bool) for key, matrix in matrices.items()}
    everyone = np.ones(len(design.alive), dtype=bool)
    _mark(matrices, keep, everyone, [("X0",), ("X0", "W"), ("X0", "Z"), ("X0", "W", "Z")])
    _mark(matrices, keep, design.alive, [("X0", "XT")])
    for key in ("W", "Z"):
        if not keep[key].any():
            names = listing(column.name for column in design.blocks[key])
            raise ValueError(
                f"The proxy {key} ({names or 'a single category'}) is constant, or a combination of"
                " the covariates and the other proxy, so it says nothing of its own about the"
                " hidden cause. Choose another proxy."
            )
    kept = {key: tuple(compress(design.blocks[key], mask)) for key, mask in keep.items()}
    dropped = [each.name for key in keep for each in compress(design.blocks[key], ~keep[key])]
    return replace(design, blocks={**design.blocks, **kept}), dropped


def arbitrary_donors(design: Design) -> dict[str, IntArray]:
    """Return, for each variable with gaps, a row for every row that fills them anyhow."""
    rng = np.random.default_rng(0)
    donors: dict[str, IntArray] = {}
    for name, variable in design.variables.items():
        if variable.gap.any():
            # Survivors are the donors on whom every block's factors were evaluated.
            observed = variable.observed & design.alive
            offered = np.flatnonzero(observed if observed.any() else variable.observed)
            donors[name] = np.arange(len(design.alive))
            donors[name][variable.gap] = rng.choice(offered, variable.gap.sum())
    return donors


def _mark(
    matrices: Mapping[str, FloatArray],
    keep: dict[str, BoolArray],
    rows: BoolArray,
    orders: list[tuple[str, ...]],
) -> None:
    """Clear ``keep`` for the columns of each order's last block that add nothing."""
    keys = max(orders, key=len)
    values = np.vstack([matrices[key].T for key in keys])
    values = (values if rows.all() else values.compress(rows, axis=1)).T
    owner = np.repeat(keys, [len(keep[key]) for key in keys])
    kept = np.concatenate([keep[key] for key in keys])
    if len(values) <= kept.sum() + 1:
        return
    # An arbitrary donor can leave a term undefined, as with the log of a difference.
    values[np.isnan(values)] = 0.0
    scaled = Scaling.of(values)(values)
    gram = scaled.T @ scaled
    for order in orders:
        among = np.flatnonzero(np.isin(owner, order) & kept)
        last = owner[among] == order[-1]
        kept[among[last]] = independent_columns(gram[np.ix_(among, among)])[last]
    keep.update({key: kept[owner == key] for key in keys})
