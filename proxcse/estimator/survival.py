"""The effect on survival, adjusted by the proxies.

A fit estimates survival under the reference arm from h2 and q0. The same two bridges with
the arms exchanged give it under the other arm. Effects here are the other arm's survival less
the reference arm's.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..adaptive.terms.selection import Selection, choose_terms
from ..backends.solver import Solver
from ..core.bridges import BRIDGE_NAMES, bridges_to_fit
from ..core.folds import draw_folds
from ..core.linearised import Linearised
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..exceptions import BackendError
from .corrections import robust_corrections
from .fit_bridges import BridgeFitter
from .influence_function import robust_scores
from .ratios import ratios


def _fitted_survival(
    fitter: BridgeFitter, solvers: Mapping[str, Solver], seed: Seed, proximal: bool = True
) -> Linearised:
    table = [each for each in bridges_to_fit(False, proximal) if each.name in ("h2", "q0")]
    try:
        fitter.solve_all(table, solvers, seed.child(len(BRIDGE_NAMES)))
    except BackendError:
        return Linearised.unknown("survival", len(fitter.sample))
    sample = fitter.sample
    # The other bridges enter only the scores of the outcome.
    values = dict.fromkeys(BRIDGE_NAMES, np.zeros(len(sample))) | fitter.own_values
    corrections = robust_corrections(sample, fitter.folds, values, fitter.differentiable)
    return ratios(robust_scores(sample, values), corrections.total, sample.weights, 0)["survival"]


def other_arm_survival(
    fitter: BridgeFitter, solvers: Mapping[str, Solver], seed: Seed
) -> Linearised:
    """Return survival under the other arm, with a fit's own folds and terms."""
    exchanged = replace(fitter.sample, reference=~fitter.sample.reference)
    other = BridgeFitter(exchanged, fitter.folds, fitter.selections)
    other.expansions, other.doubts = fitter.expansions, fitter.doubts
    return _fitted_survival(other, solvers, seed)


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
    selections = []
    if solvers["h2"].uses_selection or solvers["q0"].uses_selection:
        # Without the fit's terms, survival is searched as an outcome that everyone has.
        everyone = np.ones(len(sample), dtype=bool)
        as_outcome = replace(sample, outcome=sample.alive.astype(float), alive=everyone)
        selections = [selection or choose_terms(as_outcome)] * n_folds
    fitter = BridgeFitter(sample, draw_folds(sample, n_folds, seed.generator()), selections)
    reference = _fitted_survival(fitter, solvers, seed, proximal)
    return reference, other_arm_survival(fitter, solvers, seed) - reference if proximal else None
