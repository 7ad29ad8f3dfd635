"""What the PMMR and minimax backends share: features, trend and tuning."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.linalg import inverse_root, thinned
from ...core.options import as_grid, check_count
from ..family import Family, Solution, Solutions
from ..solver import FamilyBackend, Solver, plain_solver
from .features import FeatureRows, KernelFeatures, default_rank
from .moments import Moments, cell_moments, sum_over
from .ridge import ridge_paths, ridge_solvers
from .tuning import CrossValidation, draw_cross_validation

_CRITERION_ROWS = 4000
_CRITERION_RIDGE = 0.01
# Held-out rows cannot show how a bridge extrapolates. Away from the data, a narrow
# kernel falls back to the trend while a wide one keeps its curve, so a narrower
# bandwidth than the widest must win by this factor.
_NARROW_HANDICAP = 1.2


@dataclass(frozen=True, eq=False)
class Weighting:
    """One matrix per set of rows that premultiplies its moments; None for none."""

    roots: FloatArray | None
    details: dict[str, float]

    def __call__(self, moments: FloatArray, sets: IntArray | slice = slice(None)) -> FloatArray:
        return moments if self.roots is None else self.roots[sets] @ moments

    def before(self, solvers: FloatArray, sets: IntArray) -> FloatArray:
        """Return solvers that take unweighted moments."""
        return solvers if self.roots is None else solvers @ self.roots[sets]


@dataclass(frozen=True, kw_only=True)
class KernelBackend(FamilyBackend):
    """A penalised kernel estimator. Subclasses say how moments are weighted."""

    bandwidths: float | Sequence[float] = (2.0, 32.0)
    penalties: float | Sequence[float] = (*(10 ** np.arange(-6.5, 0, 0.5)).tolist(), 1.0, 1000.0)
    rank: int | None = None
    cv_folds: int | None = None
    cv_repeats: int = 1

    _needs_gram: ClassVar[bool] = False

    def __post_init__(self) -> None:
        as_grid("bandwidths", self.bandwidths)
        as_grid("penalties", self.penalties)
        check_count("cv_repeats", self.cv_repeats, 1)
        if self.rank is not None:
            check_count("rank", self.rank, 1)
        if self.cv_folds is not None:
            check_count("cv_folds", self.cv_folds, 2)

    @abstractmethod
    def _weightings(self, moments: Moments, sets: BoolArray) -> list[Weighting]:
        """Return the candidate weightings of the test features, for these sets."""


def kernel_solver(backend: KernelBackend, name: str) -> Solver:
    """Return a kernel backend's solver under this name."""
    return replace(plain_solver(backend), name=name, solve_family=partial(_solve_family, backend))


def _solve_family(backend: KernelBackend, family: Family, rng: np.random.Generator) -> Solutions:
    return _KernelFit(backend, family, rng).solutions()


class _KernelFit:
    """Tunes and solves every member of one family from shared features."""

    def __init__(self, backend: KernelBackend, family: Family, rng: np.random.Generator) -> None:
        self.backend, self.family = backend, family
        equation = family.shared
        active = (
            equation.inputs
            if equation.multiplier.all()
            else equation.inputs[equation.multiplier != 0]
        )
        rank, multiples = (
            backend.rank or default_rank(len(active)),
            as_grid("bandwidths", backend.bandwidths),
        )
        self.penalties = np.array(as_grid("penalties", backend.penalties))
        self.bridge = KernelFeatures.of(active, rank, multiples, rng)
        self.test = KernelFeatures.of(equation.instruments, rank, [1.0], rng)
        self.bridge_rows = FeatureRows(self.bridge, equation.inputs)
        self.test_rows = FeatureRows(self.test, equation.instruments)

        metric, risks = self._criterion(), []
        for _ in range(backend.cv_repeats):
            cv = draw_cross_validation(family, backend.cv_folds, rng)
            moments = cell_moments(
                family, cv.cells, self.bridge_rows, self.test_rows, backend._needs_gram
            )
            risks.append(self._risks(moments, cv, metric))
        self._refit(moments, cv.full, _best(np.sum(risks, axis=0), moments))

    def _criterion(self) -> FloatArray:
        """Return the map under which held-out moments are scored, for any candidate.

        It whitens the test features, so the score is about the mean square of
        E[residual | instruments]. Unwhitened, linear terms would swamp the rest.
        """
        g = (
            self.test.whiteners[0]
            @ self.test_rows[thinned(len(self.family.omitted), _CRITERION_ROWS)]
        )
        return inverse_root(g @ g.T / g.shape[1] + _CRITERION_RIDGE * np.eye(len(g)))

    def _risks(self, moments: Moments, cv: CrossValidation, metric: FloatArray) -> FloatArray:
        """Return risks with the axes (set, target, weighting, bandwidth, penalty)."""
        n_problems, n_cases = cv.member.shape
        problems, cases = np.indices(cv.member.shape)
        targets = sum_over(cv.training, moments.target)[problems, :, cv.member]
        columns = np.concatenate(list(targets.swapaxes(0, 1)), axis=2)
        observed = metric @ sum_over(cv.validation, moments.target)[problems, cases, :, cv.member]
        penalties = np.outer(cv.training @ moments.weight, self.penalties)
        weightings = self.backend._weightings(moments, cv.training)
        grid = (len(weightings), len(moments.operators), len(self.penalties))
        risks = np.empty((n_problems, n_cases, targets.shape[3], *grid))
        for b, operator in enumerate(moments.operators):
            training, held_out = (
                sum_over(cv.training, operator),
                sum_over(cv.validation, metric @ operator),
            )
            for w, weigh in enumerate(weightings):
                paths = ridge_paths(weigh(training), self.bridge.n_trend, penalties, weigh(columns))
                by_case = paths.reshape(*paths.shape[:2], n_cases, -1).swapaxes(1, 2)
                errors = (held_out @ by_case).reshape(*observed.shape, -1)
                errors -= observed[..., None]
                risks[:, :, :, w, b] = np.einsum("pcgtl,pcgtl->pctl", errors, errors)
        sizes = np.maximum(cv.validation @ moments.weight, 1e-12).ravel()
        own_cases = cv.member.ravel() == np.arange(len(cv.full))[:, None]
        return sum_over(own_cases / sizes, risks.reshape(-1, *risks.shape[2:]))

    def _refit(self, moments: Moments, full: BoolArray, chosen: IntArray) -> None:
        """Solve each member on all its rows, at its (weighting, bandwidth, penalty)."""
        weightings, sizes = self.backend._weightings(moments, full), full @ moments.weight
        # maps[k, j] takes the moments of the test features to raw coefficients.
        self.maps = np.empty((*chosen.shape[:2], self.bridge.n_raw, self.test.n_raw))
        for w, b in {(w, b) for w, b, _ in chosen.reshape(-1, 3).tolist()}:
            sets, members = np.nonzero((chosen[..., 0] == w) & (chosen[..., 1] == b))
            operators = weightings[w](sum_over(full[sets], moments.operators[b]), sets)
            penalties = self.penalties[chosen[sets, members, 2]] * sizes[sets]
            solvers = weightings[w].before(
                ridge_solvers(operators, self.bridge.n_trend, penalties), sets
            )
            self.maps[sets, members] = self.bridge.whiteners[b].T @ solvers
        self.coefficients = np.einsum("kjfg,kgkj->fkj", self.maps, sum_over(full, moments.target))
        self.details = [
            [self._details(weightings[w], b, step) for w, b, step in row] for row in chosen.tolist()
        ]

    def _details(self, weighting: Weighting, bandwidth: int, step: int) -> dict[str, Any]:
        return {
            "rank": len(self.bridge.landmarks),
            "bandwidth": self.bridge.bandwidths[bandwidth],
            "test_bandwidth": self.test.bandwidths[0],
            "penalty": float(self.penalties[step]),
            **weighting.details,
            "at_edge": step == 0 and len(self.penalties) > 1,
        }

    def _rows(self, inputs: FloatArray) -> FeatureRows:
        if inputs is not self.bridge_rows.columns:
            self.bridge_rows = FeatureRows(self.bridge, inputs)
        return self.bridge_rows

    def _predict(self, inputs: FloatArray) -> FloatArray:
        return self._rows(inputs).evaluate(self.coefficients)

    def _derivative(
        self, inputs: FloatArray, members: list[int], by_value: FloatArray
    ) -> tuple[FloatArray, None]:
        """Differentiate totals in each row's target, holding the tuning fixed."""
        duals = np.einsum(
            "kjfg,fkj->gkj", self.maps[:, members], self._rows(inputs).total(by_value)
        )
        raw_duals = np.tensordot(self.test.whiteners[0].T, duals, axes=1)
        return self.test_rows.evaluate(raw_duals / self.family.shared.weights.mean()), None

    def solutions(self) -> Solutions:
        """Return the members' predictors."""
        members = [
            [
                Solution(partial(_predict, self.bridge, self.coefficients[:, k, j]), each)
                for j, each in enumerate(row)
            ]
            for k, row in enumerate(self.details)
        ]
        # Only outcome bridges (T = 1) report a derivative. Held-out weights already
        # carry their own noise into the scores, and would have it counted twice.
        derivative = self._derivative if self.family.shared.multiplier.all() else None
        return Solutions(members, self._predict, derivative)


def _predict(features: KernelFeatures, coefficients: FloatArray, inputs: FloatArray) -> FloatArray:
    return FeatureRows(features, inputs).evaluate(coefficients)


def _best(risks: FloatArray, moments: Moments) -> IntArray:
    """Return each member's position in the grid, with the axes (set, target, 3)."""
    risks[..., :-1, :] *= _NARROW_HANDICAP
    flat = risks.reshape(*risks.shape[:2], -1)
    rounding = 1e-14 * (moments.target**2).sum(axis=(0, 1)) / moments.weight.sum()
    # Ties, as when the trend fits exactly, go to the most regularised candidate.
    tied = flat <= flat.min(axis=2, keepdims=True) * (1 + 1e-9) + rounding[..., None]
    last = flat.shape[2] - 1 - tied[..., ::-1].argmax(axis=2)
    return np.stack(np.unravel_index(last, risks.shape[2:]), axis=2)
