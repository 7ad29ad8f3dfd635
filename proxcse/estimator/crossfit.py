"""One pass of cross-fitting: solve the bridge table on one split of the rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..adaptive.terms.selection import Selection, choose_terms
from ..backends.solver import Solver
from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.bridges import BRIDGE_NAMES, bridges_to_fit
from ..core.caveats import Caveat
from ..core.linearised import Label, Linearised
from ..core.sample import Sample
from ..core.seeds import Seed
from .corrections import Corrections, identification_contributions, robust_corrections
from .fit_bridges import BridgeFitter
from .influence_function import ALIVE, CROSS, SAME, identification_means, robust_scores
from .ratios import ratios
from .survival import other_arm_survival


@dataclass(frozen=True, eq=False)
class SplitFit:
    """What one split yields, on the user's outcome scale.

    ``corrections`` hold the part of the scores' influence that comes from fitting
    the bridges. ``residuals`` holds S - T f on each bridge's own rows, and ``targets``
    holds S there, for the centred outcome.
    ``chosen_terms`` names each training set's terms, if any solver uses a selection.
    ``other_survival`` is the probability of surviving in the arm that is not the reference.
    """

    scores: FloatArray  # (row, score)
    corrections: Corrections
    identification_means: FloatArray  # (identification formula, score)
    identification_contributions: FloatArray | None  # (row, identification formula)
    bridges: dict[str, FloatArray]
    residuals: dict[str, FloatArray]
    targets: dict[str, FloatArray]
    details: dict[str, list[Mapping[str, Any]]]
    notes: list[tuple[str, Caveat]]
    chosen_terms: list[tuple[str, ...]]
    companions: Linearised
    other_survival: Linearised | None


def fit_split(
    sample: Sample,
    solvers: Mapping[str, Solver],
    folds: IntArray,
    seed: Seed,
    *,
    proximal: bool,
    with_corrections: bool,
    companions: Mapping[Label, FloatArray],
    selection: Selection | None = None,
    with_other_survival: bool = False,
    with_formula_errors: bool = False,
) -> SplitFit:
    """Fit every bridge outside each fold and score the rows inside it.

    With a single fold, the bridges are fitted and scored on all rows. Only standard
    errors need the corrections. ``companions`` are further outcomes. ``selection`` has the whole
    sample's terms, if they have been chosen already.
    """
    selections = []
    if any(solver.uses_selection for solver in solvers.values()):
        selections = (
            [selection or choose_terms(sample)]
            if not folds.any()
            else list(map(choose_terms, _training_sets(sample, folds)))
        )
    recorded = sample
    centre = 0.0
    if any(solver.centres_outcome for solver in solvers.values()):
        centre = sample.survivors_mean(sample.outcome)
    sample = replace(sample, outcome=(sample.outcome - centre) * sample.alive)

    fitter = BridgeFitter(sample, folds, selections)
    fitter.solve_all(bridges_to_fit(sample.randomized, proximal), solvers, seed)

    own_values = fitter.own_values
    scores = robust_scores(sample, own_values)
    means = identification_means(sample, own_values)
    fitted = (sample, folds, own_values, fitter.differentiable)
    corrections = robust_corrections(*fitted) if with_corrections else Corrections()
    contributions = None
    if with_formula_errors:
        contributions = identification_contributions(*fitted, corrections.for_leverage)
    other_survival = other_arm_survival(fitter, solvers, seed) if with_other_survival else None
    effects = [
        _companion(fitter, values, selection or choose_terms(recorded)).named(label)
        for label, values in companions.items()
    ]
    for matrix in (scores, means, corrections.total, corrections.on_deletion):
        if matrix is not None:
            matrix[:, CROSS : SAME + 1] += centre * matrix[:, ALIVE, None]
    return SplitFit(
        scores=scores,
        corrections=corrections,
        identification_means=means,
        identification_contributions=contributions,
        bridges=_uncentred(own_values, centre, sample.alive),
        residuals=fitter.residuals,
        targets=fitter.targets,
        details=fitter.details,
        notes=fitter.notes,
        chosen_terms=[each.names for each in selections],
        companions=Linearised.empty(len(sample)).stack(*effects),
        other_survival=other_survival,
    )


def _companion(fitter: BridgeFitter, values: FloatArray, selection: Selection) -> Linearised:
    """Return another outcome's mean in the other arm less that in the reference arm."""
    sample = fitter.sample
    centre = sample.survivors_mean(values)
    other = fitter.for_outcome((values - centre) * sample.alive, selection)
    scores = robust_scores(other.sample, other.own_values)
    corrections = robust_corrections(
        other.sample, other.folds, other.own_values, other.differentiable
    )
    return ratios(scores, corrections.total, sample.weights, a_d=0)["cse"]


def _training_sets(sample: Sample, folds: IntArray) -> Iterator[Sample]:
    for fold in range(folds.max() + 1):
        rows = np.flatnonzero(folds != fold)
        yield sample.take(rows, None if sample.groups is None else sample.groups[rows])


def _uncentred(
    own_values: Mapping[str, FloatArray], centre: float, alive: BoolArray
) -> dict[str, FloatArray]:
    bridges = {name: own_values[name] for name in BRIDGE_NAMES if name in own_values}
    bridges["h1"] = np.where(alive, bridges["h1"] + centre, np.nan)
    bridges["q1"] = np.where(alive, bridges["q1"], np.nan)
    for name in {"h0_cross", "h0_same"} & bridges.keys():
        bridges[name] = bridges[name] + centre * bridges["h2"]
    return bridges
