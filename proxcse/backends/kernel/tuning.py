"""Cross-validation inside each training set of a family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import BoolArray, IntArray
from ...core.folds import deal_folds
from ..family import Family, MemberError

DEFAULT_CV_FOLDS = 5
_FEWEST_REUSED_FOLDS = 4


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Cross-validation as masks over cells of rows.

    Training set ``training[p]`` serves one or two cases. Case ``c`` tunes the member
    ``member[p, c]`` and is scored on ``validation[p, c]``, which is empty if there
    is no such case. ``full[k]`` marks all the cells of member ``k``.
    """

    cells: IntArray
    full: BoolArray
    training: BoolArray
    member: IntArray
    validation: BoolArray


def draw_cross_validation(
    family: Family, n_folds: int | None, rng: np.random.Generator
) -> CrossValidation:
    """Lay out one round of cross-validation for every member of a family.

    Without ``n_folds``, the sets that other members omit serve as folds. Two
    members then share each training set, which halves the factorisations.
    """
    n_sets, equation = family.targets.shape[1], family.shared
    if n_folds is None and len(np.unique(family.omitted)) >= _FEWEST_REUSED_FOLDS:
        inner = family.omitted
    else:
        strata = 2.0 * family.omitted + (equation.multiplier != 0)
        inner = deal_folds(strata, equation.groups, n_folds or DEFAULT_CV_FOLDS, rng)
    width = int(inner.max()) + 1
    keys, cells = np.unique((family.omitted + 1) * width + inner, return_inverse=True)
    cell_omitted, cell_inner = keys // width - 1, keys % width

    full = cell_omitted != np.arange(n_sets)[:, None]
    member, fold = np.divmod(np.arange(n_sets * width), width)
    validation = full[member] & (cell_inner == fold[:, None])
    training = full[member] & ~validation
    active = np.bincount(cells, equation.multiplier != 0) > 0
    usable = validation.any(axis=1) & (training & active).any(axis=1)
    cases: dict[bytes, list[int]] = {}
    for case in np.flatnonzero(usable).tolist():
        cases.setdefault(training[case].tobytes(), []).append(case)
    if not cases:
        raise MemberError("its rows are too few, or all in one cluster, for cross-validation")
    n_cases = max(map(len, cases.values()))
    table = np.array([shared + [-1] * (n_cases - len(shared)) for shared in cases.values()])
    return CrossValidation(
        cells,
        full,
        training[table[:, 0]],
        member[table],
        validation[table] & (table >= 0)[..., None],
    )
