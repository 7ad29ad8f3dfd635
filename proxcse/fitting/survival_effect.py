"""The effect on survival, adjusted by the proxies.

A fit estimates survival under the reference arm from h2 and q0, by the paper's equation (11). The
same two bridges with the arms exchanged give it under the other arm. Effects here are the other
arm's survival less the reference arm's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..adaptive.terms.selection import Selection, choose_terms
from ..backends.solver import Solver
from ..core.bridges import BRIDGE_NAMES, bridges_to_fit
from ..core.folds import draw_folds
from ..core.linearised import Linearised
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..core.training import TrainingSet, Workspace, training_sets
from ..estimator.corrections import corrections_for_fitting
from ..estimator.fit_bridges import BridgeFit, held_out_values, random_streams
from ..estimator.influence_function import influence_function
from ..estimator.ratios import ratios
from ..exceptions import BackendError


def _survival(
    by_fold: Sequence[TrainingSet], solvers: Mapping[str, Solver], seed: Seed, proximal: bool
) -> Linearised:
    """Return survival under the training sets' reference arm."""
    sample, streams = by_fold[0].sample, random_streams(seed.child(len(BRIDGE_NAMES)))
    table = [each for each in bridges_to_fit(False, proximal) if each.name in ("h2", "q0")]
    try:
        fits = [BridgeFit(training).solve(table, solvers, streams) for training in by_fold]
    except BackendError:
        return Linearised.unknown("survival", len(sample))
    # The other bridges enter only the scores of the outcome.
    bridges = dict.fromkeys(BRIDGE_NAMES, np.zeros(len(sample))) | held_out_values(fits)
    corrections = corrections_for_fitting(sample, bridges, fits).total
    return ratios(influence_function(sample, bridges), corrections, sample.weights, 0)["survival"]


def other_arm_survival(
    by_fold: Sequence[TrainingSet], solvers: Mapping[str, Solver], seed: Seed
) -> Linearised:
    """Return survival under the other arm, with a fit's own folds and terms."""
    return _survival([each.with_arms_exchanged() for each in by_fold], solvers, seed, True)


def has_same_baseline(sample: Sample, other: Sample) -> bool:
    """Say whether one sample's terms can serve the other. Dropped rows may bring other levels."""
    return all(sample.names[block] == other.names[block] for block in ("W", "Z", "X0"))


def survival_of_all(
    sample: Sample,
    selection: Selection | None,
    solvers: Mapping[str, Solver],
    n_folds: int,
    seed: Seed,
    proximal: bool,
) -> tuple[Linearised, Linearised | None]:
    """Return survival under the reference arm and, in a ``proximal`` fit, the effect on it.

    The sample has only baseline values, and stands for the dropped rows too.
    """
    seed = seed.child(Purpose.SURVIVAL)
    if selection is None:
        # Without the fit's terms, survival is searched as an outcome that everyone has.
        everyone = np.ones(len(sample), dtype=bool)
        selection = choose_terms(
            replace(sample, outcome=sample.alive.astype(float), alive=everyone)
        )
    split = training_sets(sample, draw_folds(sample, n_folds, seed.generator()))
    by_fold = [replace(each, workspace=Workspace(selection)) for each in split]
    reference = _survival(by_fold, solvers, seed, proximal)
    return reference, other_arm_survival(by_fold, solvers, seed) - reference if proximal else None
