"""Turning rows of the bridge table into families, and keeping what their solvers give."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from ..adaptive.logistic_link import Link, outcome_link, weight_link
from ..adaptive.offsets import solve_from
from ..adaptive.regression_offset import StartingSlopes
from ..adaptive.terms.selection import Selection
from ..adaptive.trend import Expansion
from ..backends.family import Family, MemberError, Solutions
from ..backends.protocol import Equation
from ..backends.solver import Solver
from ..core.arrays import FloatArray, IntArray, Positions
from ..core.bridges import BRIDGE_NAMES, Bridge, known_bridges, row_sets
from ..core.caveats import Caveat
from ..core.sample import Sample
from ..core.seeds import Seed
from ..exceptions import BackendError
from .chain_rule import SolvedFamily

# Up to this many rows, the bridges share the values of their terms. More would take much memory.
_MOST_KEPT_ROWS = 20_000
# For the solvers that draw nothing: the linear, the adaptive, and any whose tuning is given.
_UNUSED_RNG = np.random.default_rng(0)


class BridgeFitter:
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
        self.expansions: dict[tuple[str, ...], list[Expansion]] = {}
        self.starting_slopes: list[StartingSlopes] = []
        self.link_shares: dict[str, list[float]] = {}
        # How far each training set's h1 is in doubt. Until it is tested, it is wholly so.
        self.doubts = [1.0] * self.n_folds
        # Each row's values, from the fit that omits its fold if there are several.
        self.own_values = known_bridges(sample)
        # One column per fold: a nested target uses the fit that omits the same fold.
        self.values = {
            name: np.broadcast_to(column[:, None], (len(sample), self.n_folds))
            for name, column in {"outcome": sample.outcome, **self.own_values}.items()
        }
        self.differentiable: list[SolvedFamily] = []
        self.residuals: dict[str, FloatArray] = {}
        self.targets: dict[str, FloatArray] = {}
        self.details: dict[str, list[Mapping[str, Any]]] = {}
        self.notes: list[tuple[str, Caveat]] = []
        self._outcome_bridges: list[tuple[Sequence[Bridge], Solver, Solutions]] = []

    def solve_all(self, table: Iterable[Bridge], solvers: Mapping[str, Solver], seed: Seed) -> None:
        """Fit some rows of the bridge table, in order."""
        for (_, solver), alike in groupby(table, lambda b: (b.operator, solvers[b.name])):
            bridges = list(alike)
            stream = seed.child(BRIDGE_NAMES.index(bridges[0].name))
            is_random = not (solver.uses_selection or solver.linear)
            self.solve(bridges, solver, stream.generator() if is_random else _UNUSED_RNG)

    def solve(
        self,
        bridges: Sequence[Bridge],
        solver: Solver,
        rng: np.random.Generator,
        with_link: bool = True,
    ) -> None:
        """Fit bridges that share an operator, and record their values."""
        first = bridges[0]
        rows = self.positions[first.rows]
        domain = self.positions[first.domain]
        family = self._family(bridges)
        if solver.nests_weights and first.target_factor == "q0":
            family = replace(family, factor=self.values["q0"][rows])
        inputs = self._columns(first.inputs, first.domain)
        try:
            solutions, predictions = self._solved(first, family, solver, rng, with_link)
            if family.factor is not None:
                predictions *= family.factor[:, :, None]
            _check_finite(predictions)
        except MemberError as error:
            whose, remedy = "", ""
            if first.inputs == first.instruments:
                whose, remedy = " of the comparator", " comparator= can choose another backend."
            raise BackendError(
                f"The {solver.name} backend failed on bridge {bridges[error.bridge].name}{whose}, "
                f"fold {error.fold + 1} of {self.n_folds}: {str(error).rstrip('.')}.{remedy}"
            ) from error

        multiplier = family.shared.multiplier
        for position, bridge in enumerate(bridges):
            targets = family.targets[:, :, position]
            values = np.zeros((len(self.sample), self.n_folds))
            # With no deaths h2 is exactly one, whatever rounding the backend adds.
            exact = bridge.target_factor is None and multiplier.all() and targets.all()
            values[domain] = 1.0 if exact else predictions[:, :, position]
            self.values[bridge.name] = values
            self.own_values[bridge.name] = own = _own_fold(values, self.folds)
            self.targets[bridge.name] = _own_fold(targets, self.folds[rows])
            self.residuals[bridge.name] = self.targets[bridge.name] - multiplier * own[rows]
            by_fold = [members[position] for members in solutions.members]
            self.details[bridge.name] = [solution.details for solution in by_fold]
            for fold, share in enumerate(self.link_shares.get(bridge.name, ())):
                self.details[bridge.name][fold] = {**by_fold[fold].details, "link": share}
            self.notes += [(bridge.name, note) for solution in by_fold for note in solution.notes]
        if not first.is_weight:
            self._outcome_bridges.append((bridges, solver, solutions))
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

    def _solved(
        self,
        bridge: Bridge,
        family: Family,
        solver: Solver,
        rng: np.random.Generator,
        with_link: bool,
    ) -> tuple[Solutions, FloatArray]:
        """Return the solutions, and their values on the domain as (row, fold, bridge)."""
        own_rows = self.masks[bridge.rows][self.positions[bridge.domain]]
        folds = range(self.n_folds)

        def plainly(family: Family) -> tuple[Solutions, FloatArray]:
            solutions = solver.solve_family(family, rng)
            return solutions, solutions.predict(self._columns(bridge.inputs, bridge.domain))

        def from_slopes(family: Family) -> tuple[Solutions, FloatArray]:
            if not self.starting_slopes:
                self.starting_slopes += [StartingSlopes.of(family, fold) for fold in folds]
            starts = [each.start(family, fold) for fold, each in enumerate(self.starting_slopes)]
            return solve_from(starts, own_rows, plainly, family)

        if solver.uses_selection and self.n_folds == 1 and len(self.sample) <= _MOST_KEPT_ROWS:
            self._keep_terms(bridge)
        # The comparator's bridges are ordinary regressions, whose curves a kernel soon learns.
        if not solver.uses_selection or bridge.inputs == bridge.instruments:
            return plainly(family)
        solve = from_slopes if bridge.name == "h1" else plainly
        if not (with_link and (bridge.is_weight or bridge.name == "h1")):
            return solve(family)
        links = [self._link(bridge, family, fold) for fold in folds]
        self.link_shares[bridge.name] = [each.share for each in links]
        return solve_from([each.start for each in links], own_rows, solve, family)

    def _keep_terms(self, bridge: Bridge) -> None:
        for blocks, row_set in (
            (bridge.inputs, bridge.rows),
            (bridge.inputs, bridge.domain),
            (bridge.instruments, bridge.rows),
        ):
            (expansion,) = self._expansions(blocks)
            whole = self._columns(blocks, "all")
            expansion.keep(self._columns(blocks, row_set), whole, self.masks[row_set].nonzero()[0])

    def _link(self, bridge: Bridge, family: Family, fold: int) -> Link:
        if not bridge.is_weight:
            link, self.doubts[fold] = outcome_link(family, fold)
            return link
        trained = self.folds != fold if self.n_folds > 1 else slice(None)
        return weight_link(family, fold, self.sample.weights[trained].sum(), self.doubts[fold])

    def for_outcome(self, outcome: FloatArray, selection: Selection) -> BridgeFitter:
        """Return the bridges of another outcome: the same weights, and the same tuning.

        Where a backend cannot promise that tuning, its stand-in serves.
        """
        sample = replace(self.sample, outcome=outcome)
        other = BridgeFitter(sample, self.folds, self.selections or [selection] * self.n_folds)
        other.gathered = self.gathered
        if self.selections:
            other.expansions, other.starting_slopes = self.expansions, self.starting_slopes
        for name in ("q0", "q1"):
            other.own_values[name] = self.own_values[name]
            other.values[name] = self.values[name]
        for bridges, solver, solutions in self._outcome_bridges:
            if solutions.refit is None:
                solver = solver.stand_in or solver
            else:
                solver = replace(solver, solve_family=_ignoring_rng(solutions.refit))
            # A link would not be linear in the outcome.
            other.solve(bridges, solver, _UNUSED_RNG, with_link=False)
        other.differentiable += [s for s in self.differentiable if s.bridges[0].is_weight]
        return other

    def _present(self, blocks: tuple[str, ...]) -> tuple[str, ...]:
        """Leave out an empty XT, so that bridges with the same columns share their work."""
        return blocks if self.sample.names["XT"] else tuple(key for key in blocks if key != "XT")

    def _columns(self, blocks: tuple[str, ...], row_set: str) -> FloatArray:
        blocks = self._present(blocks)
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
        expansions = zip(*map(self._expansions, (first.inputs, first.instruments)), strict=True)
        return Family(
            equation,
            omitted,
            targets,
            list(expansions),
            domain=self._columns(first.inputs, first.domain),
            n_proxies=len(sample.column_names([key for key in first.inputs if key in ("W", "Z")])),
        )

    def _expansions(self, blocks: tuple[str, ...]) -> list[Expansion]:
        """Return each training set's expansion of these blocks."""
        blocks = self._present(blocks)
        if blocks not in self.expansions:
            positions = self.sample.positions(blocks)
            self.expansions[blocks] = [
                Expansion.of(selection, self.sample, positions) for selection in self.selections
            ]
        return self.expansions[blocks]


def _ignoring_rng(
    refit: Callable[[Family], Solutions],
) -> Callable[[Family, np.random.Generator], Solutions]:
    return lambda family, rng: refit(family)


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
