"""Companion outcomes, whose effects give the sensitivity analyses.

With its tuning fixed, the estimator is linear in the outcome. So the effect on
Y - value * V is cse(Y) - value * cse(V), for every value at once.
"""

from __future__ import annotations

import numpy as np

from ..adaptive.pmmr import linear_in_outcome
from ..adaptive.terms.selection import Selection
from ..core.arrays import FloatArray
from ..core.linalg import Basis, thinned
from ..core.linearised import Label, Linearised
from ..core.records import PROXY_COLUMN, missing_companion
from ..core.sample import Sample
from ..estimator.corrections import corrections_for_fitting
from ..estimator.crossfit import CrossFit
from ..estimator.fit_bridges import BridgeFit, SolvedFamily, held_out_values
from ..estimator.influence_function import influence_function
from ..estimator.ratios import ratios
from .data_sets import Completed

# Each companion costs a part of a fit.
MOST_PROXY_COLUMNS = 10
_MOST_BENCHMARK_ROWS = 100_000


def companion_outcomes(completed: Completed, a_d: int) -> dict[Label, FloatArray]:
    """Return the first columns of Z, and a flag of each arm's imputed outcomes."""
    sample = completed.sample
    columns = zip(sample.names["Z"][:MOST_PROXY_COLUMNS], sample.blocks["Z"].T, strict=False)
    outcomes = {Label(PROXY_COLUMN, name): values for name, values in columns}
    for arm in (0, 1):
        imputed = completed.imputed_outcome & (sample.reference == (arm == a_d))
        if imputed.any():
            outcomes[missing_companion(arm)] = imputed.astype(float)
    return outcomes


def companion_effect(outcome: FloatArray, fit: CrossFit, selection: Selection) -> Linearised:
    """Return the effect on another outcome, with a fit's own weights and tuning.

    Where a backend cannot promise that tuning, the default stands in, with these terms.
    """
    sample = fit.sample
    outcome = (outcome - sample.survivors_mean(outcome)) * sample.alive
    fits = []
    for original in fit.fits:
        original.training.workspace.get(Selection, lambda: selection)
        other = BridgeFit(original.training.with_outcome(outcome))
        for solved in original.families:
            if not solved.bridges[0].is_weight:
                family = other.family(solved.bridges)
                solve = solved.solutions.refit or linear_in_outcome
                solved = SolvedFamily(solved.bridges, family, solve(family))
            other.add(solved)
        fits.append(other)
    sample, bridges = fits[0].training.sample, held_out_values(fits)
    corrections = corrections_for_fitting(sample, bridges, fits).total
    return ratios(influence_function(sample, bridges), corrections, sample.weights, a_d=0)["cse"]


def proxy_benchmarks(recorded: Sample, sample: Sample) -> dict[str, float]:
    """Return each column of Z's slope in a regression of Y on W, Z and X, on the rows of h1.

    ``sample`` has W and X as the bridges use them, and ``recorded`` has Z in its own units.
    """
    rows = np.flatnonzero(sample.alive & ~sample.reference)
    rows = rows[thinned(len(rows), _MOST_BENCHMARK_ROWS)]
    columns = np.hstack([sample.columns(("W", "X0", "XT"), rows), recorded.columns(("Z",), rows)])
    basis = Basis.of(columns, sample.weights[rows])
    slopes = basis.rotation @ basis.total(columns, sample.outcome[rows] * sample.weights[rows])
    of_z = np.where(basis.kept, slopes[1:], np.nan)[-len(recorded.names["Z"]) :]
    return dict(zip(recorded.names["Z"], of_z.tolist(), strict=True))


def differences_in_w(sample: Sample) -> dict[str, float]:
    """Return each column's mean among the other arm's survivors, less the reference arm's."""
    other, reference = (
        np.average(sample.blocks["W"], axis=0, weights=sample.weights * (sample.alive & arm))
        for arm in (~sample.reference, sample.reference)
    )
    return dict(zip(sample.names["W"], (other - reference).tolist(), strict=True))
