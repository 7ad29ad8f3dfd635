"""The refitting bootstrap, for the identification formulas' standard errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.records import Fit
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..inference.estimates import aggregate_effects
from .engine import fit_split
from .plan import Plan


def resample(sample: Sample, rng: np.random.Generator) -> tuple[IntArray, IntArray]:
    """Draw rows, or whole clusters, with replacement.

    Returns their positions, and codes under which the copies of a row or cluster
    form one group, and so stay in one fold.
    """
    units = np.arange(len(sample)) if sample.groups is None else sample.groups
    n_units = int(units.max()) + 1
    copies = np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)
    rows = np.repeat(np.arange(len(sample)), copies[units])
    return rows, np.unique(units[rows], return_inverse=True)[1]


def refit(sample: Sample, plan: Plan, a_d: int, seed: Seed) -> FloatArray | str:
    """Return cse by the three formulas and the robust one on a resample, or why not."""
    rows, copies = resample(sample, seed.generator())
    drawn = sample.take(rows, copies)
    if plan.folds is not None:
        plan = replace(plan, folds=plan.folds[:, rows])
    means = []
    for repeat in range(plan.n_repeats):
        try:
            folds = plan.split(drawn, repeat, seed)
            split = fit_split(
                drawn,
                plan.backends,
                folds,
                True,
                seed.child(Purpose.SOLVING, repeat),
                correct=False,
            )
        except ValueError as error:
            return str(error)
        means.append(
            np.vstack(
                [split.identification_means, drawn.weights @ split.scores[:, :-1] / len(drawn)]
            )
        )
    cse = aggregate_effects(np.array(means), plan.aggregate, a_d)
    return cse if np.isfinite(cse).all() else "The estimated survival was not positive."


def with_refits(fit: Fit, refits: Sequence[FloatArray | str]) -> Fit:
    if not refits:
        return fit
    draws = [r for r in refits if not isinstance(r, str)]
    failures = [r for r in refits if isinstance(r, str)]
    if len(draws) < max(2, len(refits) / 2):
        raise ValueError(
            f"{len(failures)} of {len(refits)} bootstrap refits failed. The first: {failures[0]}"
        )
    notes = fit.notes
    if failures:
        notes += (
            (
                f"{len(failures)} of {len(refits)} bootstrap refits failed and are left out. The"
                f" first: {failures[0]}"
            ),
        )
    return replace(fit, refits=np.array(draws), notes=notes)
