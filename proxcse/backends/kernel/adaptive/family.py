"""Solving a family fold by fold, since each training set has terms of its own."""

from __future__ import annotations

import numpy as np

from ....core.arrays import FloatArray
from ....core.sample import Sample
from ....selection.choose import choose_terms
from ....selection.expansion import Expansion
from ...family import Family, MemberError, Solutions
from ...protocol import Equation
from ..settings import Settings
from .fit import AdaptiveFit

_UNUSED_OPTIONS = (
    "cv_folds and cv_repeats have no effect, since the adaptive kernel is tuned in closed form"
)


def solve_adaptive(settings: Settings, family: Family, rng: np.random.Generator) -> Solutions:
    """Solve a family with its chosen terms. Nothing here is random."""
    training = [family.omitted != fold for fold in range(family.n_folds)]
    fits = []
    for fold, rows in enumerate(training):
        equation = family.member(fold, 0)
        if not equation.multiplier.any():
            raise MemberError("it has no rows to train on", fold)
        expansions = family.expansions[fold] if family.expansions else _own_expansions(equation)
        targets = family.targets[:, fold] if rows.all() else family.targets[rows, fold]
        fits.append(AdaptiveFit(settings, equation, targets, expansions))

    def predict(inputs: FloatArray) -> FloatArray:
        return np.stack([fit.predict(inputs) for fit in fits], axis=1)

    def derivative(
        inputs: FloatArray, bridges: list[int], by_value: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        # Both are (row, fold, total).
        by_target = np.zeros((len(family.omitted), *by_value.shape[1:]), order="F")
        remainder = np.zeros_like(by_target)
        for fold, (fit, rows) in enumerate(zip(fits, training, strict=True)):
            own = slice(None) if rows.all() else rows
            by_target[own, fold], remainder[own, fold] = fit.derivative(
                inputs, bridges, by_value[:, fold]
            )
        return by_target, remainder

    notes = (_UNUSED_OPTIONS,) if settings.cv_folds or settings.cv_repeats > 1 else ()
    members = [fit.solutions(notes) for fit in fits]
    outcome_bridge = bool(family.shared.multiplier.all())
    if family.n_folds > 1:
        # Held-out weights already carry their own noise into the robust scores.
        return Solutions(members, predict, derivative, corrects_scores=outcome_bridge)
    leverage = fits[0].leverage() if outcome_bridge else None
    return Solutions(members, predict, derivative, leverage=leverage, adjusts_rows=True)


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
        selection.expansion([order.index(key) for key in inputs]),
        selection.expansion([order.index(key) for key in instruments]),
    )
