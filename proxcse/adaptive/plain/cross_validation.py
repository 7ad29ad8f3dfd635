"""Cross-validation inside each training set of a family."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...backends.family import Family, MemberError
from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.folds import deal_folds
from ..grid import Choice, Settings
from ..ridge import RidgePath, adversary_weighting
from .cells import Moments, trend_jitter

_DEFAULT_CV_FOLDS = 5
_FEWEST_REUSED_FOLDS = 4
# Held-out rows cannot show how a bridge extrapolates. Away from the data, a narrow
# kernel falls back to the trend while a wide one keeps its curve, so a narrower
# bandwidth than the widest must win by this factor.
_NARROW_HANDICAP = 1.2


@dataclass(frozen=True, eq=False)
class InnerSplit:
    """Cells to fit on and, for each fold that this fit helps to tune, cells to score on."""

    training: BoolArray
    validation: list[tuple[int, BoolArray]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Each row's cell, the cells that each fold trains on, and the splits within those."""

    cells: IntArray
    training_by_fold: list[BoolArray]
    splits: list[InnerSplit]


def draw_cross_validation(
    family: Family, n_folds: int | None, rng: np.random.Generator
) -> CrossValidation:
    """Lay out one round of cross-validation for every member of a family.

    Without ``n_folds``, the sets that other members omit serve as folds. Two
    members then share each split, which halves the factorisations.
    """
    equation = family.shared
    if n_folds is None and len(np.unique(family.omitted)) >= _FEWEST_REUSED_FOLDS:
        inner = family.omitted
    else:
        strata = 2.0 * family.omitted + (equation.multiplier != 0)
        inner = deal_folds(strata, equation.groups, n_folds or _DEFAULT_CV_FOLDS, rng)
    # A cell is a pair of an omitted fold, counted from -1, and an inner fold.
    n_inner = int(inner.max()) + 1
    keys, cells = np.unique((family.omitted + 1) * n_inner + inner, return_inverse=True)
    training_by_fold = [keys // n_inner - 1 != fold for fold in range(family.n_folds)]
    active = np.bincount(cells, equation.multiplier != 0) > 0

    splits: dict[bytes, InnerSplit] = {}
    for fold, available in enumerate(training_by_fold):
        for held_out in range(n_inner):
            validation = available & (keys % n_inner == held_out)
            training = available & ~validation
            if validation.any() and (training & active).any():
                split = splits.setdefault(training.tobytes(), InnerSplit(training))
                split.validation.append((fold, validation))
    if not splits:
        raise MemberError("its rows are too few, or all in one cluster, for cross-validation")
    return CrossValidation(cells, training_by_fold, list(splits.values()))


def held_out_risks(
    by_cell: Moments, splits: list[InnerSplit], metric: FloatArray, settings: Settings, n_trend: int
) -> FloatArray:
    """Return the risks, with the axes (fold, bridge, adversary, bandwidth, penalty)."""
    risks = np.zeros((*by_cell.targets.shape[2:], *settings.shape))
    for split in splits:
        training = by_cell.over(split.training)
        validations = [(fold, by_cell.over(cells)) for fold, cells in split.validation]
        penalties = training.weight * np.array(settings.penalties)
        for adversary, penalty in enumerate(settings.adversaries):
            weighting = adversary_weighting(training.gram / training.weight, penalty)
            operators = weighting @ training.operators
            path = RidgePath(operators, trend_jitter(operators[0], n_trend), penalties)
            for fold, validation in validations:
                misfit = path.misfit(
                    weighting @ training.targets[:, fold],
                    metric @ validation.operators,
                    metric @ validation.targets[:, fold],
                )
                risks[fold, :, adversary] += misfit / validation.weight
    return risks


def best_choice(risks: FloatArray, rounding: float, settings: Settings) -> Choice:
    """Return the best of one member's risks, which are (adversary, bandwidth, penalty)."""
    handicapped = risks.copy()
    handicapped[:, :-1] *= _NARROW_HANDICAP
    # Ties, as when the trend fits exactly, go to the most regularised candidate.
    return settings.last_among(handicapped, handicapped.min() * (1 + 1e-9) + rounding)
