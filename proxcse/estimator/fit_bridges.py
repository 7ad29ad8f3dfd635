"""Solving the bridge equations (2) to (7) of the paper on one training set.

``core.bridges`` lists them, each as E[S - T f(inputs) | instruments] = 0. This module builds those
equations from the rows, hands them to the backends, and keeps the values of f.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np

from ..backends.family import Earlier, Family, MemberError, Solutions
from ..backends.protocol import Equation
from ..backends.solver import Solver, solve_family
from ..core.arrays import FloatArray
from ..core.bridges import BRIDGE_NAMES, Bridge, known_bridges, target_of
from ..core.seeds import Seed
from ..core.training import TrainingSet, as_positions
from ..exceptions import BackendError

# Takes a bridge's name to its random generator.
Streams = Callable[[str], np.random.Generator]


@dataclass(frozen=True, eq=False)
class SolvedFamily:
    """Some bridges that differ only in their target, with their equations and solutions."""

    bridges: Sequence[Bridge]
    family: Family
    solutions: Solutions


class BridgeFit:
    """One training set's bridges. ``values`` are on all the rows, and zero outside a domain."""

    def __init__(self, training: TrainingSet) -> None:
        self.training = training
        self.values = known_bridges(training.sample)
        self.families: list[SolvedFamily] = []

    def solve(
        self, table: Iterable[Bridge], solvers: Mapping[str, Solver], streams: Streams
    ) -> BridgeFit:
        """Fit these bridges in their order, since a target may hold an earlier one."""
        for (_, solver), alike in groupby(table, lambda each: (each.operator, solvers[each.name])):
            bridges = list(alike)
            family = self.family(bridges)
            try:
                solutions = solve_family(solver, family, streams(bridges[0].name))
            except MemberError as error:
                raise _failure(solver.name, bridges, self.training, error) from error
            self.add(SolvedFamily(bridges, family, solutions))
        return self

    def family(self, bridges: Sequence[Bridge]) -> Family:
        """Return the equations of bridges that differ only in their target."""
        training, sample, first = self.training, self.training.sample, bridges[0]
        mask = training.masks[first.rows] & training.trained
        rows, domain = as_positions(mask), as_positions(training.masks[first.domain])
        targets = np.array([target_of(each, sample, self.values)[rows] for each in bridges]).T
        multiplier = training.masks[first.multiplier][rows].astype(float)
        weights = sample.weights[rows]
        for shared in (targets, multiplier, weights):
            shared.flags.writeable = False
        inputs = training.columns(first.inputs, first.rows, only_trained=True)
        instruments = inputs
        if first.instruments != first.inputs:
            instruments = training.columns(first.instruments, first.rows, only_trained=True)
        equation = Equation(
            inputs=inputs,
            instruments=instruments,
            target=targets[:, 0],
            multiplier=multiplier,
            weights=weights,
            groups=None if sample.groups is None else sample.groups[rows].copy(),
            input_names=sample.column_names(first.inputs),
            instrument_names=sample.column_names(first.instruments),
            floor=first.floor,
        )
        return Family(
            equation=equation,
            targets=targets,
            domain=training.columns(first.inputs, first.domain, only_trained=False),
            own_rows=as_positions(mask[domain]),
            bridge=first,
            training=training,
            q0=self._q0(self.values["q0"][domain]) if first.target_factor == "q0" else None,
        )

    def _q0(self, values: FloatArray) -> Earlier:
        """Return q0 as q1's equation sees it. Its inputs are the first of q1's."""
        if self.training.sample.randomized:
            return Earlier(values, lambda inputs: np.full(len(inputs), values[0]))
        (solved,) = (each for each in self.families if each.bridges[0].name == "q0")
        count = solved.family.domain.shape[1]
        return Earlier(values, lambda inputs: solved.solutions.predict(inputs[:, :count])[:, 0])

    def add(self, solved: SolvedFamily) -> None:
        """Keep a family's solutions, whose values later targets may read."""
        domain = self.training.masks[solved.bridges[0].domain]
        for j, bridge in enumerate(solved.bridges):
            # With no deaths h2 is exactly one, whatever rounding the backend adds.
            is_one = bridge.name == "h2" and solved.family.targets[:, j].all()
            self.values[bridge.name] = np.zeros(len(domain))
            self.values[bridge.name][domain] = 1.0 if is_one else solved.solutions.values[:, j]
        self.families.append(solved)


def held_out_values(fits: Sequence[BridgeFit]) -> dict[str, FloatArray]:
    """Return each row's values of the bridges, from the fit that omits its fold."""
    if len(fits) == 1:
        return fits[0].values
    folds = fits[0].training.folds
    own = folds, np.arange(len(folds))
    return {name: np.array([fit.values[name] for fit in fits])[own] for name in fits[0].values}


def random_streams(seed: Seed) -> Streams:
    """Give each bridge a generator of its own, which the folds use in turn."""
    return cache(lambda name: seed.child(BRIDGE_NAMES.index(name)).generator())


def _failure(
    backend: str, bridges: Sequence[Bridge], training: TrainingSet, error: MemberError
) -> BackendError:
    """Return the error that names a failure's backend, bridge and fold."""
    bridge, whose, remedy = bridges[error.bridge], "", ""
    if bridge.inputs == bridge.instruments:
        whose, remedy = " of the comparator", " comparator= can choose another backend."
    return BackendError(
        f"The {backend} backend failed on bridge {bridge.name}{whose}, fold {training.fold + 1} of"
        f" {training.folds.max() + 1}: {str(error).rstrip('.')}.{remedy}"
    )
