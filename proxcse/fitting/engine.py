"""One pass of cross-fitting: solve the bridge table on one split of the rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from ..backends.family import Family, MemberError
from ..backends.protocol import Equation
from ..backends.solver import Solver
from ..core.arrays import BoolArray, FloatArray, IntArray, Positions
from ..core.bridges import BRIDGE_NAMES, Bridge, bridges_to_fit, known_bridges, row_sets
from ..core.sample import Sample
from ..core.scores import ALIVE, CROSS, SAME, identification_means, robust_scores
from ..core.seeds import Seed
from ..exceptions import BackendError
from ..selection.choose import choose_terms, positions
from ..selection.expansion import Selection
from .corrections import Corrections, identification_contributions, robust_corrections
from .derivatives import SolvedFamily


@dataclass(frozen=True, eq=False)
class SplitFit:
    """What one split yields, on the user's outcome scale.

    ``corrections`` hold the part of the scores' influence that comes from fitting
    the bridges. ``residuals`` holds S - T f on each bridge's own rows, and ``targets``
    holds S there, for the centred outcome.
    ``chosen_terms`` names each training set's terms, if any solver uses a selection.
    """

    scores: FloatArray  # (row, score)
    corrections: Corrections
    identification_means: FloatArray  # (identification formula, score)
    identification_contributions: FloatArray | None  # (row, identification formula)
    bridges: dict[str, FloatArray]
    residuals: dict[str, FloatArray]
    targets: dict[str, FloatArray]
    details: dict[str, list[Mapping[str, Any]]]
    notes: list[tuple[str, str]]
    chosen_terms: list[tuple[str, ...]]


def fit_split(
    sample: Sample,
    solvers: Mapping[str, Solver],
    folds: IntArray,
    seed: Seed,
    *,
    proximal: bool,
    with_corrections: bool,
) -> SplitFit:
    """Fit every bridge outside each fold and score the rows inside it.

    With a single fold, the bridges are fitted and scored on all rows. Only standard
    errors need the corrections.
    """
    selections = []
    if any(solver.uses_selection for solver in solvers.values()):
        selections = [choose_terms(each) for each in _training_sets(sample, folds)]
    centre = 0.0
    if any(solver.centres_outcome for solver in solvers.values()):
        centre = float(np.average(sample.outcome, weights=sample.weights * sample.alive))
    sample = replace(sample, outcome=(sample.outcome - centre) * sample.alive)

    fitter = _BridgeFitter(sample, folds, selections)
    table = bridges_to_fit(sample.randomized, proximal)
    for (_, solver), alike in groupby(table, lambda b: (b.operator, solvers[b.name])):
        bridges = list(alike)
        rng = seed.child(BRIDGE_NAMES.index(bridges[0].name)).generator()
        fitter.solve(bridges, solver, rng)

    held_out = fitter.held_out
    scores = robust_scores(sample, held_out)
    means = identification_means(sample, held_out)
    corrections = Corrections()
    contributions = None
    if with_corrections:
        families = fitter.differentiable
        corrections = robust_corrections(sample, folds, held_out, families)
        contributions = identification_contributions(
            sample, folds, held_out, families, corrections.for_leverage
        )
    for matrix in (scores, means, corrections.total, corrections.on_deletion):
        if matrix is not None:
            matrix[:, CROSS : SAME + 1] += centre * matrix[:, ALIVE, None]
    return SplitFit(
        scores=scores,
        corrections=corrections,
        identification_means=means,
        identification_contributions=contributions,
        bridges=_uncentred(held_out, centre, sample.alive),
        residuals=fitter.residuals,
        targets=fitter.targets,
        details=fitter.details,
        notes=fitter.notes,
        chosen_terms=[selection.names for selection in selections],
    )


def _training_sets(sample: Sample, folds: IntArray) -> Iterator[Sample]:
    if not folds.any():
        yield sample
        return
    for fold in range(folds.max() + 1):
        rows = np.flatnonzero(folds != fold)
        yield sample.take(rows, None if sample.groups is None else sample.groups[rows])


def _uncentred(
    held_out: Mapping[str, FloatArray], centre: float, alive: BoolArray
) -> dict[str, FloatArray]:
    bridges = {name: held_out[name] for name in BRIDGE_NAMES if name in held_out}
    bridges["h1"] = np.where(alive, bridges["h1"] + centre, np.nan)
    bridges["q1"] = np.where(alive, bridges["q1"], np.nan)
    for name in {"h0_cross", "h0_same"} & bridges.keys():
        bridges[name] = bridges[name] + centre * bridges["h2"]
    return bridges


class _BridgeFitter:
    """The bridges fitted so far on one split."""

    def __init__(self, sample: Sample, folds: IntArray, selections: Sequence[Selection]) -> None:
        self.sample = sample
        self.selections = selections
        self.folds = folds
        self.n_folds = int(folds.max()) + 1
        self.masks = row_sets(sample)
        self.positions: dict[str, Positions] = {
            name: slice(None) if mask.all() else np.flatnonzero(mask)
            for name, mask in self.masks.items()
        }
        self.gathered: dict[tuple[tuple[str, ...], str], FloatArray] = {}
        self.held_out = known_bridges(sample)
        # One column per fold: a nested target uses the fit that omits the same fold.
        self.values = {
            name: np.broadcast_to(column[:, None], (len(sample), self.n_folds))
            for name, column in {"outcome": sample.outcome, **self.held_out}.items()
        }
        self.differentiable: list[SolvedFamily] = []
        self.residuals: dict[str, FloatArray] = {}
        self.targets: dict[str, FloatArray] = {}
        self.details: dict[str, list[Mapping[str, Any]]] = {}
        self.notes: list[tuple[str, str]] = []

    def solve(self, bridges: Sequence[Bridge], solver: Solver, rng: np.random.Generator) -> None:
        """Fit bridges that share an operator, and record their values."""
        first = bridges[0]
        rows = self.positions[first.rows]
        domain = self.positions[first.domain]
        family = self._family(bridges)
        inputs = self._columns(first.inputs, first.domain)
        try:
            solutions = solver.solve_family(family, rng)
            predictions = solutions.predict(inputs)  # (row, fold, bridge)
            _check_finite(predictions)
        except MemberError as error:
            whose = " of the comparator" if first.inputs == first.instruments else ""
            raise BackendError(
                f"The {solver.name} backend failed on bridge {bridges[error.bridge].name}{whose}, "
                f"fold {error.fold + 1} of {self.n_folds}: {str(error).rstrip('.')}."
            ) from error

        multiplier = family.shared.multiplier
        for position, bridge in enumerate(bridges):
            targets = family.targets[:, :, position]
            values = np.zeros((len(self.sample), self.n_folds))
            # With no deaths h2 is exactly one, whatever rounding the backend adds.
            exact = bridge.target_factor is None and multiplier.all() and targets.all()
            values[domain] = 1.0 if exact else predictions[:, :, position]
            self.values[bridge.name] = values
            self.held_out[bridge.name] = own = _own_fold(values, self.folds)
            self.targets[bridge.name] = _own_fold(targets, self.folds[rows])
            self.residuals[bridge.name] = self.targets[bridge.name] - multiplier * own[rows]
            by_fold = [members[position] for members in solutions.members]
            self.details[bridge.name] = [solution.details for solution in by_fold]
            self.notes += [(bridge.name, note) for solution in by_fold for note in solution.notes]
        if solutions.derivative is not None:
            self.differentiable.append(
                SolvedFamily(
                    bridges=bridges,
                    family=family,
                    rows=rows,
                    domain=domain,
                    domain_inputs=inputs,
                    fitted=[self.values[bridge.name] for bridge in bridges],
                    solutions=solutions,
                    derivative=solutions.derivative,
                )
            )

    def _columns(self, blocks: tuple[str, ...], row_set: str) -> FloatArray:
        if (blocks, row_set) not in self.gathered:
            self.gathered[blocks, row_set] = self.sample.columns(blocks, self.positions[row_set])
            self.gathered[blocks, row_set].flags.writeable = False
        return self.gathered[blocks, row_set]

    def _family(self, bridges: Sequence[Bridge]) -> Family:
        sample = self.sample
        first = bridges[0]
        rows = self.positions[first.rows]
        inputs = self._columns(first.inputs, first.rows)
        # (row, fold, bridge)
        targets = np.empty((len(inputs), self.n_folds, len(bridges)), order="F")
        for position, bridge in enumerate(bridges):
            targets[:, :, position] = self.masks[bridge.target_rows][rows, None]
            if bridge.target_factor is not None:
                targets[:, :, position] *= self.values[bridge.target_factor][rows]
        multiplier = self.masks[first.multiplier][rows].astype(float)
        weights = sample.weights[rows]
        for shared in (targets, multiplier, weights):
            shared.flags.writeable = False
        equation = Equation(
            inputs=inputs,
            instruments=self._columns(first.instruments, first.rows),
            target=targets[:, 0, 0],
            multiplier=multiplier,
            weights=weights,
            groups=None if sample.groups is None else sample.groups[rows].copy(),
            input_names=sample.column_names(first.inputs),
            instrument_names=sample.column_names(first.instruments),
            floor=first.floor,
        )
        omitted = self.folds[rows] if self.n_folds > 1 else np.full(len(inputs), -1)
        expansions = [
            (
                selection.expansion(positions(sample, first.inputs)),
                selection.expansion(positions(sample, first.instruments)),
            )
            for selection in self.selections
        ]
        return Family(equation, omitted, targets, expansions)


def _own_fold(by_fold: FloatArray, folds: IntArray) -> FloatArray:
    return by_fold[:, 0] if by_fold.shape[1] == 1 else by_fold[np.arange(len(folds)), folds]


def _check_finite(predictions: FloatArray) -> None:
    finite = np.isfinite(predictions)
    if not finite.all():
        _, fold, bridge = np.argwhere(~finite)[0]
        count = np.count_nonzero(~finite[:, fold, bridge])
        raise MemberError(
            f"its predictor returned NaN or infinity for {count} of {len(finite)} rows; "
            "it must return a finite number for every row",
            int(fold),
            int(bridge),
        )
