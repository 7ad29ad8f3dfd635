"""What the PMMR and minimax backends share: features, trend and tuning."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._typing import Array
from ..linalg import thinned
from ..options import as_grid, check_count
from .base import Family, FamilyBackend, Solution, Solutions
from .features import KernelFeatures, default_rank, inverse_root
from .moments import Moments, cell_moments, sum_over
from .ridge import ridge_paths, ridge_solvers
from .tuning import Splits, draw_splits

_CRITERION_ROWS = 4000
_CRITERION_RIDGE = 0.01


@dataclass(frozen=True, eq=False)
class Weighting:
    """One matrix per set of rows that premultiplies its moments; None for none."""

    roots: Array | None
    details: dict[str, float]

    def __call__(self, moments: Array, sets: Array | slice = slice(None)) -> Array:
        return moments if self.roots is None else self.roots[sets] @ moments

    def transposed(self, moments: Array, sets: Array) -> Array:
        """Apply the transposes."""
        return moments if self.roots is None else self.roots[sets].swapaxes(1, 2) @ moments


@dataclass(frozen=True, kw_only=True)
class KernelBackend(FamilyBackend):
    """A penalised kernel estimator. Subclasses say how moments are weighted."""

    bandwidths: float | Sequence[float] = (1.0, 4.0)
    penalties: float | Sequence[float] = tuple((10 ** np.arange(-5, 3.5, 0.5)).tolist())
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
    def _weightings(self, moments: Moments, sets: Array) -> list[Weighting]:
        """Return the candidate weightings of the test features, for these sets."""

    def _solve_family(self, family: Family, rng: np.random.Generator) -> Solutions:
        return _KernelFit(self, family, rng).solutions()


class _KernelFit:
    """Tunes and solves every member of one family from shared features."""

    def __init__(self, backend: KernelBackend, family: Family, rng: np.random.Generator) -> None:
        self.backend, self.family = backend, family
        equation = family.shared
        rank = backend.rank or default_rank(len(equation.inputs))
        self.penalties = np.array(as_grid("penalties", backend.penalties))
        bridge_rng, test_rng = (np.random.default_rng(seed) for seed in rng.integers(2**63, size=2))
        active = equation.inputs[equation.multiplier != 0]
        self.bridge = KernelFeatures.of(
            active, rank, as_grid("bandwidths", backend.bandwidths), bridge_rng
        )
        self.test = KernelFeatures.of(equation.instruments, rank, [1.0], test_rng)

        metric, risks = self._criterion(), []
        for _ in range(backend.cv_repeats):
            splits = draw_splits(family, backend.cv_folds, rng)
            moments = cell_moments(
                family, splits.cells, self.bridge, self.test, backend._needs_gram
            )
            risks.append(self._risks(moments, splits, metric))
        self._refit(moments, splits.full, np.sum(risks, axis=0))

    def _criterion(self) -> Array:
        """Return the map under which held-out moments are scored, for any candidate.

        It whitens the test features, so the score is about the mean square of
        E[residual | instruments]. Unwhitened, linear terms would swamp the rest.
        """
        instruments = self.family.shared.instruments
        g = self.test.whiteners[0] @ self.test.raw(
            instruments[thinned(len(instruments), _CRITERION_ROWS)]
        )
        return inverse_root(g @ g.T / g.shape[1] + _CRITERION_RIDGE * np.eye(len(g)))

    def _risks(self, moments: Moments, splits: Splits, metric: Array) -> Array:
        """Return risks with the axes (set, target, weighting, bandwidth, penalty)."""
        cases = np.arange(len(splits.member))
        targets = sum_over(splits.training, moments.target)[splits.problem, :, splits.member]
        observed = metric @ sum_over(splits.validation, moments.target)[cases, :, splits.member]
        penalties = np.outer(splits.training @ moments.weight, self.penalties)
        weightings = self.backend._weightings(moments, splits.training)
        risks = np.empty(
            (
                len(cases),
                targets.shape[2],
                len(weightings),
                len(moments.operators),
                len(self.penalties),
            )
        )
        for b, operator in enumerate(moments.operators):
            training, held_out = (
                sum_over(splits.training, operator),
                sum_over(splits.validation, metric @ operator),
            )
            for w, weigh in enumerate(weightings):
                paths = ridge_paths(
                    weigh(training),
                    self.bridge.n_trend,
                    penalties,
                    splits.problem,
                    weigh(targets, splits.problem),
                )
                errors = (held_out @ paths.reshape(*paths.shape[:2], -1)).reshape(
                    *observed.shape, -1
                )
                errors -= observed[..., None]
                risks[:, :, w, b] = np.einsum("cgtp,cgtp->ctp", errors, errors)
        own_cases = splits.member == np.arange(len(splits.full))[:, None]
        return sum_over(own_cases / (splits.validation @ moments.weight), risks)

    def _refit(self, moments: Moments, full: Array, risks: Array) -> None:
        """Solve each member on all its rows, at its best candidate."""
        shape = risks.shape[:2]
        flat = risks.reshape(*shape, -1)
        # Ties, as when the trend fits exactly, go to the most regularised candidate.
        tied = (
            flat
            <= flat.min(axis=2, keepdims=True) * (1 + 1e-9)
            + 1e-14 * (moments.target**2).sum(axis=(0, 1))[..., None] / moments.weight.sum()
        )
        chosen = np.unravel_index(
            flat.shape[2] - 1 - tied[..., ::-1].argmax(axis=2), risks.shape[2:]
        )
        weightings, sizes = self.backend._weightings(moments, full), full @ moments.weight
        targets = sum_over(full, moments.target)

        # maps[k, j] takes the moments of the test features to raw coefficients.
        self.maps = np.empty((*shape, self.bridge.n_raw, self.test.n_raw))
        self.details: dict[tuple[int, int], dict[str, Any]] = {}
        for w, b in set(zip(chosen[0].flat, chosen[1].flat, strict=True)):
            sets, members = np.nonzero((chosen[0] == w) & (chosen[1] == b))
            steps = chosen[2][sets, members]
            operators = weightings[w](sum_over(full[sets], moments.operators[b]), sets)
            solvers = ridge_solvers(
                operators, self.bridge.n_trend, self.penalties[steps] * sizes[sets]
            )
            solvers = weightings[w].transposed(solvers.swapaxes(1, 2), sets).swapaxes(1, 2)
            self.maps[sets, members] = self.bridge.whiteners[b].T @ solvers
            for k, j, step in zip(sets, members, steps, strict=True):
                self.details[k, j] = {
                    "rank": len(self.bridge.landmarks),
                    "bandwidth": self.bridge.bandwidths[b],
                    "test_bandwidth": self.test.bandwidths[0],
                    "penalty": float(self.penalties[step]),
                    **weightings[w].details,
                    "at_edge": bool(step == 0 and len(self.penalties) > 1),
                }
        self.coefficients = np.einsum("kjfg,kgkj->fkj", self.maps, targets)

    def _sensitivity(
        self, inputs: Array, members: Sequence[int], pulls: Array
    ) -> tuple[Array, None]:
        """Differentiate totals in each row's target, holding the tuning fixed."""
        totals = self.bridge.total(inputs, pulls)
        duals = np.einsum("kjfg,fkj->gkj", self.maps[:, members], totals)
        raw_duals = np.tensordot(self.test.whiteners[0].T, duals, axes=1)
        by_target = self.test.evaluate(self.family.shared.instruments, raw_duals)
        by_target /= self.family.shared.weights.mean()
        return by_target, None

    def solutions(self) -> Solutions:
        """Return the members' predictors."""
        _, n_sets, n_targets = self.coefficients.shape
        members = [
            [
                Solution(
                    partial(self.bridge.evaluate, coefficients=self.coefficients[:, k, j]),
                    self.details[k, j],
                )
                for j in range(n_targets)
            ]
            for k in range(n_sets)
        ]
        # Only outcome bridges (T = 1) report a sensitivity. Held-out weights already
        # carry their own noise into the scores, and would have it counted twice.
        sensitivity = self._sensitivity if self.family.shared.multiplier.all() else None
        return Solutions(
            members, partial(self.bridge.evaluate, coefficients=self.coefficients), sensitivity
        )
