"""Solving a family fold by fold, since each training set has terms of its own."""

from __future__ import annotations

import numpy as np

from ..backends.family import Family, MemberError, Solutions
from ..backends.protocol import Equation
from ..core.arrays import FloatArray, Positions
from ..core.caveats import Caveat
from ..core.sample import Sample
from .grid import Settings
from .moment_restriction import AdaptiveFit
from .terms.selection import choose_terms
from .trend import Expansion

_UNUSED_OPTIONS = Caveat(
    "unused options",
    "cv_folds and cv_repeats have no effect, since the adaptive kernel is tuned in closed form.",
    "",
)


def solve_adaptive(settings: Settings, family: Family, rng: np.random.Generator) -> Solutions:
    """Solve a family with its chosen terms. Nothing here is random."""
    fits = []
    for fold, rows in enumerate(_training(family)):
        equation = family.member(fold, 0)
        if not equation.multiplier.any():
            raise MemberError("it has no rows to train on", fold)
        expansions = family.expansions[fold] if family.expansions else _own_expansions(equation)
        fits.append(AdaptiveFit(settings, equation, family.targets[rows, fold], expansions))

    notes = (_UNUSED_OPTIONS,) if settings.cv_folds or settings.cv_repeats > 1 else ()
    whole_outcome_bridge = family.n_folds == 1 and family.shared.multiplier.all()
    return _solutions(family, fits, notes, fits[0].leverage() if whole_outcome_bridge else None)


def _training(family: Family) -> list[Positions]:
    masks = (family.omitted != fold for fold in range(family.n_folds))
    return [slice(None) if mask.all() else np.flatnonzero(mask) for mask in masks]


def _solutions(
    family: Family, fits: list[AdaptiveFit], notes: tuple[Caveat, ...], leverage: FloatArray | None
) -> Solutions:
    training = _training(family)

    def predict(inputs: FloatArray) -> FloatArray:
        return np.stack([fit.predict(inputs) for fit in fits], axis=1)

    def derivative(
        inputs: FloatArray, bridges: list[int], by_value: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        # Both are (row, fold, total).
        by_target = np.zeros((len(family.omitted), *by_value.shape[1:]), order="F")
        remainder = np.zeros_like(by_target)
        for fold, (fit, rows) in enumerate(zip(fits, training, strict=True)):
            by_target[rows, fold], remainder[rows, fold] = fit.derivative(
                inputs, bridges, by_value[:, fold]
            )
        return by_target, remainder

    def refit(other: Family) -> Solutions:
        refitted = [
            fit.for_targets(other.targets[training[fold], fold]) for fold, fit in enumerate(fits)
        ]
        return _solutions(other, refitted, notes, leverage)

    return Solutions(
        [fit.solutions(notes) for fit in fits],
        predict,
        derivative,
        # Held-out weights already carry their own noise into the robust scores.
        corrects_scores=family.n_folds == 1 or bool(family.shared.multiplier.all()),
        leverage=leverage,
        adjusts_rows=True,
        refit=refit,
    )


def _own_expansions(equation: Equation) -> tuple[Expansion, Expansion]:
    """Choose terms for an equation that comes alone, as through ``solve``.

    It is read as a trial without deaths: S is the outcome, T the arm, and the columns
    that are both inputs and instruments are the covariates.
    """
    inputs, instruments = (
        [(column + 0.0).tobytes() for column in matrix.T]
        for matrix in (equation.inputs, equation.instruments)
    )
    values = dict(
        zip(inputs + instruments, [*equation.inputs.T, *equation.instruments.T], strict=True)
    )
    keys = {
        "W": [key for key in values if key not in instruments],
        "Z": [key for key in values if key not in inputs],
        "X0": [key for key in values if key in inputs and key in instruments],
        "XT": [],
    }
    count = len(equation.target)
    sample = Sample(
        outcome=equation.target,
        reference=equation.multiplier == 0,
        alive=np.ones(count, dtype=bool),
        blocks={
            block: np.array([values[key] for key in own], dtype=float).reshape(-1, count).T
            for block, own in keys.items()
        },
        names={block: (block,) * len(own) for block, own in keys.items()},
        weights=equation.weights,
        groups=equation.groups,
        randomized=True,
    )
    selection = choose_terms(sample)
    order = [key for own in keys.values() for key in own]
    return (
        Expansion.of(selection, sample, [order.index(key) for key in inputs]),
        Expansion.of(selection, sample, [order.index(key) for key in instruments]),
    )
