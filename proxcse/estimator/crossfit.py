"""The cross-fitted estimator of the paper's Section 5.2.3. By default it has a single fold.

Results keep its scores and corrections. ``inference.estimates`` repeats step 4 on those, so that it
can average over splits and imputations, and then calls ``variance``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..backends.solver import Solver
from ..core.arrays import FloatArray, IntArray
from ..core.bridges import Bridge
from ..core.linearised import Linearised
from ..core.sample import Sample
from ..core.seeds import Seed
from ..core.training import Workspace, training_sets
from .corrections import Corrections, corrections_for_fitting
from .fit_bridges import BridgeFit, held_out_values, random_streams
from .influence_function import influence_function, uncentred
from .ratios import ratios


@dataclass(frozen=True, eq=False)
class CrossFit:
    """The estimator on one split of the rows.

    The bridges were fitted to the outcome less its ``centre``. So ``sample``, ``fits`` and
    ``bridges`` are on that scale, and the rest on the user's. ``bridges`` has each row's values
    from the fit that omits its fold.
    """

    sample: Sample
    centre: float
    fits: Sequence[BridgeFit]
    bridges: Mapping[str, FloatArray]
    scores: FloatArray  # (row, score)
    corrections: Corrections
    estimates: Linearised


def estimate_effect(
    sample: Sample,
    table: Sequence[Bridge],
    solvers: Mapping[str, Solver],
    folds: IntArray,
    seed: Seed,
    workspace: Workspace | None = None,
    with_corrections: bool = True,
) -> CrossFit:
    """Estimate the other arm's mean less the reference arm's, among the reference arm's survivors.

    With a single fold, the bridges are fitted and scored on all the rows. The ``workspace`` holds
    whatever is already known of those, for any backend that can use it.
    """
    # A penalised bridge would otherwise depend on the outcome's origin.
    centres = any(each.centres_outcome for each in solvers.values())
    centre = sample.survivors_mean(sample.outcome) if centres else 0.0
    sample = replace(sample, outcome=(sample.outcome - centre) * sample.alive)

    # 1. Split the rows, and 2. solve the bridge equations (2) to (7) outside each fold.
    fits, streams = [], random_streams(seed)
    for training in training_sets(sample, folds, workspace):
        fits.append(BridgeFit(training).solve(table, solvers, streams))

    # 3. Score each row by Theorem 5.1, with the bridges that were fitted without it.
    bridges = held_out_values(fits)
    scores = uncentred(influence_function(sample, bridges), centre)

    # 4. Take the ratio of the mean scores, with each row's contribution to its error. The sum of
    # their squares is the variance of Theorem 5.3, plus what fitting the bridges adds.
    corrections = Corrections()
    if with_corrections:
        corrections = corrections_for_fitting(sample, bridges, fits).uncentred(centre)
    # As in the paper, the reference arm counts as arm 0 here. Results give the sign for ``a_d``.
    estimates = ratios(scores, corrections.total, sample.weights, a_d=0)
    return CrossFit(sample, centre, fits, bridges, scores, corrections, estimates)
