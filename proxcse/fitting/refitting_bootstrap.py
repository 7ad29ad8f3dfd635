"""The refitting bootstrap, for the identification formulas' standard errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.caveats import Caveat
from ..core.records import Fit
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..core.trial import Trial
from ..estimator.crossfit import estimate_effect
from ..estimator.identification import identification_means
from ..estimator.influence_function import BASE, uncentred
from ..exceptions import RefitError
from ..inference.estimates import aggregate_effects
from .plan import Plan


def resample(
    n_rows: int, groups: IntArray | None, rng: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """Draw rows, or whole clusters, with replacement.

    Returns their positions, and codes under which the copies of a row or cluster
    form one group, and so stay in one fold.
    """
    units = np.arange(n_rows) if groups is None else groups
    n_units = int(units.max()) + 1
    copies = np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)
    rows = np.repeat(np.arange(n_rows), copies[units])
    return rows, np.unique(units[rows], return_inverse=True)[1]


def _drawn(
    sample: Sample, trial: Trial | None, rng: np.random.Generator
) -> tuple[IntArray, Sample]:
    """Return a resample's rows and its sample. A trial is drawn whole, and balanced anew."""
    if trial is None:
        rows, copies = resample(len(sample), sample.groups, rng)
        return rows, sample.take(rows, copies)
    rows, copies = resample(len(trial.weights), trial.groups, rng)
    strata, reference = trial.strata[rows], trial.reference[rows]
    kept = np.isin(strata, np.intersect1d(strata[reference], strata[~reference]))
    rows, copies = rows[kept], copies[kept]
    analysed = rows < len(sample)
    if not analysed.any():
        raise RefitError("A resample had no stratum with both arms.")
    factors = trial.resampled(rows).factors / trial.factors[rows]
    drawn = sample.take(rows[analysed], np.unique(copies[analysed], return_inverse=True)[1])
    return rows[analysed], drawn.reweighted(factors[analysed])


def refit(sample: Sample, trial: Trial | None, plan: Plan, a_d: int, seed: Seed) -> FloatArray:
    """Return cse on a resample, by each identification formula and then robustly."""
    rows, drawn = _drawn(sample, trial, seed.generator())
    if min(drawn.survivor_counts()) == 0:
        raise RefitError("A resample had no survivors in one arm.")
    if plan.given_folds is not None:
        plan = replace(plan, given_folds=plan.given_folds[:, rows])
    # A resample needs no derivative, so a subclass is free to change its parent's fit there.
    free = {solver: replace(solver, on_trust=False) for solver in plan.solvers.values()}
    solvers = {name: free[solver] for name, solver in plan.solvers.items()}
    means = []  # (repeat, identification row, score)
    for repeat in range(plan.n_repeats):
        try:
            folds, solving = plan.folds(drawn, repeat, seed), seed.child(Purpose.SOLVING, repeat)
            fit = estimate_effect(
                drawn, plan.table, solvers, folds, solving, with_corrections=False
            )
        except ValueError as error:
            raise RefitError(str(error)) from error
        robust = drawn.weights @ fit.scores[:, :BASE] / len(drawn)
        by_formula = uncentred(identification_means(fit.sample, fit.bridges), fit.centre)
        means.append(np.vstack([by_formula, robust]))
    cse = aggregate_effects(np.array(means), plan.aggregate, a_d)
    if not np.isfinite(cse).all():
        raise RefitError("The estimated survival was not positive.")
    return cse


def with_refits(fit: Fit, draws: Sequence[FloatArray], failures: Sequence[Exception]) -> Fit:
    """Attach the refits that succeeded, unless too many failed."""
    n_refits = len(draws) + len(failures)
    notes = fit.notes
    if failures:
        count = f"{len(failures)} of {n_refits} bootstrap refits failed"
        if len(draws) < max(2, n_refits / 2):
            raise ValueError(f"{count}. The first: {failures[0]}")
        notes += (
            Caveat(
                "failed refits",
                f"{count} and are left out. The first: {failures[0]}",
                "Some bootstrap refits failed, and were left out.",
            ),
        )
    return replace(fit, refits=np.array(draws), notes=notes)
