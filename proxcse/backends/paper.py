"""The procedure behind the published numbers, for reproducing an analysis.

It minimises the penalised risk of the paper's equations (14) and (15), in the closed form of the
supplement's Section A.4.1, and is tuned by the repeated cross-validation of Section A.6.1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist, pdist

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.folds import deal_folds
from ..core.linalg import Scaling
from ..core.options import as_grid, settle_count
from .family import Derivative, Family, Solutions
from .protocol import Equation
from .solver import FamilyBackend, Solver

# Two matrices whose product takes the centred targets to the kernel coefficients.
_Factors = tuple[FloatArray, FloatArray]
_Spectrum = Callable[[FloatArray], tuple[FloatArray, FloatArray]]

# R's MASS::ginv drops singular values below this share of the largest.
_CUTOFF = np.sqrt(np.finfo(float).eps)


@dataclass(frozen=True)
class PaperPMMR(FamilyBackend):
    """Dense PMMR as computed by Park, Stensrud and Tchetgen Tchetgen (2026).

    It has no linear trend, and is regularised by a truncated pseudo-inverse as well
    as by its penalty. By default it uses two folds and the median adjustment.

    Parameters
    ----------
    bandwidths : float or sequence of float
        Candidate bandwidths, as multiples of the median squared distance.
    penalties : float or sequence of float
        Candidate penalties, on the authors' scale (no factor for the sample size).
    test_bandwidth : float
        The test kernel's bandwidth, as a multiple of its median squared distance.
    relative : bool
        If False, both kinds of bandwidth are absolute values and not multiples.
    standardize : bool
        If False, all columns are used as given, and the outcome is not centred.
        The estimate then depends on their units and origin.
    cv_folds, cv_repeats : int
        The cross-validation that picks a bandwidth and a penalty.
    max_rows : int
        The largest data set accepted. Time grows with the cube of the rows.
    """

    bandwidths: float | Sequence[float] = tuple(np.exp([0, 2, 4]).tolist())
    penalties: float | Sequence[float] = tuple(np.exp([-8, -5, -2]).tolist())
    test_bandwidth: float = 1.0
    relative: bool = True
    standardize: bool = True
    cv_folds: int = 5
    cv_repeats: int = 5
    max_rows: int = 2500

    default_folds: ClassVar[int] = 2
    default_repeats: ClassVar[int] = 1

    def __post_init__(self) -> None:
        for name in ("bandwidths", "penalties", "test_bandwidth"):
            as_grid(name, getattr(self, name))
        for name, least in (("cv_folds", 2), ("cv_repeats", 1), ("max_rows", 1)):
            settle_count(self, name, least)

    @classmethod
    def trial_analysis(cls) -> PaperPMMR:
        """Return the settings of the paper's trial analysis.

        Returns
        -------
        PaperPMMR
            With a finer grid than the default, on the columns as given.
        """
        return cls(
            bandwidths=tuple(np.exp(np.arange(0, 4.5, 0.5)).tolist()),
            penalties=tuple(np.exp(np.arange(-8, -1)).tolist()),
            standardize=False,
        )

    def _describe_method(self) -> Solver:
        return Solver(
            backend=self,
            name="pmmr-paper",
            default_aggregate="median",
            widens_interval=False,
            uses_site_means=False,
            centres_outcome=self.standardize,
            check=self._check_size,
        )

    def _check_size(self, n_rows: int, proximal: bool) -> None:
        if n_rows > self.max_rows:
            raise ValueError(
                f"The pmmr-paper backend takes at most {self.max_rows:,} rows, since its "
                f"time grows with their cube, and the data have {n_rows:,}. Use the "
                "default, backend='pmmr', or raise PaperPMMR(max_rows=...)."
            )

    def _solve_family(self, family: Family, rng: np.random.Generator) -> Solutions:
        fits = _solve_targets(self, family.equation, family.targets, rng)

        def predict(inputs: FloatArray) -> FloatArray:
            return np.array([fit.predict(inputs) for fit in fits]).T

        def derivative(bridges: list[int], by_value: FloatArray) -> Derivative:
            totals = zip(bridges, by_value.T, strict=True)
            slopes = np.array([fits[j].by_target(family.domain, c) for j, c in totals])
            return Derivative((slopes / family.equation.weights).T, np.zeros_like(slopes.T))

        return Solutions(
            values=predict(family.domain),
            predict=predict,
            details=[fit.details for fit in fits],
            derivative=derivative,
            # The paper's standard error is that of the scores alone.
            corrects_scores=False,
        )


def _solve_targets(
    backend: PaperPMMR, equation: Equation, targets: FloatArray, rng: np.random.Generator
) -> list[_Fitted]:
    scaling = _scaling(backend, equation.inputs)
    inputs = scaling(equation.inputs)
    instruments = _scaling(backend, equation.instruments)(equation.instruments)
    bandwidths = _unit(backend, inputs) * np.array(as_grid("bandwidths", backend.bandwidths))
    test_bandwidth = _unit(backend, instruments) * backend.test_bandwidth
    penalties = as_grid("penalties", backend.penalties)
    weights = equation.weights / equation.weights.mean()
    test = _gaussian(instruments, instruments, test_bandwidth) * np.outer(weights, weights)
    problems = [
        _Dense(_gaussian(inputs, inputs, bandwidth), test, targets, equation.multiplier, weights)
        for bandwidth in bandwidths
    ]

    # (bandwidth, penalty, bridge)
    risk = np.zeros((len(bandwidths), len(penalties), targets.shape[1]))
    for _ in range(backend.cv_repeats if risk[..., 0].size > 1 else 0):
        labels = deal_folds(equation.multiplier, equation.groups, backend.cv_folds, rng)
        for fold in np.unique(labels):
            if equation.multiplier[labels != fold].any():
                risk += [problem.risks(labels == fold, penalties) for problem in problems]

    fits = []
    for bridge in range(targets.shape[1]):
        b, p = np.unravel_index(risk[..., bridge].argmin(), risk.shape[:2])
        details = {
            "bandwidth": float(bandwidths[b]),
            "test_bandwidth": float(test_bandwidth),
            "penalty": penalties[p],
            "at_edge": bool(p == 0 and len(penalties) > 1),
        }
        intercepts, (alphas,), (solver,) = problems[b].fit(np.arange(len(inputs)), [penalties[p]])
        fits.append(
            _Fitted(
                features=partial(_features, scaling, inputs, bandwidths[b]),
                intercept=intercepts[bridge],
                alpha=alphas[:, bridge],
                solver=solver,
                multiplier=equation.multiplier,
                weights=weights,
                details=details,
            )
        )
    return fits


def _scaling(backend: PaperPMMR, columns: FloatArray) -> Scaling:
    if backend.standardize:
        return Scaling.of(columns)
    return Scaling(np.zeros(columns.shape[1]), np.ones(columns.shape[1]))


def _unit(backend: PaperPMMR, columns: FloatArray) -> float:
    """Return the median of the positive squared distances, if bandwidths are relative to it."""
    if not backend.relative:
        return 1.0
    distances = pdist(columns, "sqeuclidean")
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


def _gaussian(left: FloatArray, right: FloatArray, bandwidth: float) -> FloatArray:
    kernel: FloatArray = np.exp(-cdist(left, right, "sqeuclidean") / bandwidth)
    return kernel


def _features(
    scaling: Scaling, training: FloatArray, bandwidth: float, inputs: FloatArray
) -> FloatArray:
    return _gaussian(scaling(inputs), training, bandwidth)


@dataclass(frozen=True, eq=False)
class _Fitted:
    """One bridge: an intercept, and a kernel coefficient for each training row."""

    features: Callable[[FloatArray], FloatArray]
    intercept: float
    alpha: FloatArray
    solver: _Factors
    multiplier: FloatArray
    weights: FloatArray
    details: dict[str, float]

    def predict(self, inputs: FloatArray) -> FloatArray:
        """Return the bridge's values."""
        return self.intercept + self.features(inputs) @ self.alpha

    def by_target(self, inputs: FloatArray, by_value: FloatArray) -> FloatArray:
        """Differentiate ``by_value @ predict(inputs)`` in each training row's target."""
        outer, inner = self.solver
        by_centred = by_value @ self.features(inputs) @ outer @ inner
        by_intercept = by_value.sum() - by_centred @ self.multiplier
        return np.asarray(
            by_centred + by_intercept * self.weights / (self.weights @ self.multiplier)
        )


def _leading_spectrum(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the eigenpairs that matter to the cut-off, from a pivoted Cholesky factor.

    What it leaves out is far below the cut-off, so cross-validation ranks candidates
    as with the whole spectrum, in a fraction of the time.
    """
    triangle, pivots, rank, _ = lapack.dpstrf(
        matrix, tol=1e-3 * _CUTOFF * matrix.diagonal().max(), lower=1
    )
    factor = np.tril(triangle[:, :rank])[np.argsort(pivots)]
    values, vectors = np.linalg.eigh(factor.T @ factor)
    return values, factor @ vectors / np.sqrt(np.maximum(values, 1e-300))


@dataclass(frozen=True, eq=False)
class _Dense:
    """An equation's two kernel matrices at one bandwidth."""

    kernel: FloatArray
    test: FloatArray
    targets: FloatArray
    multiplier: FloatArray
    weights: FloatArray

    def fit(
        self, rows: IntArray, penalties: Sequence[float], spectrum: _Spectrum = np.linalg.eigh
    ) -> tuple[FloatArray, list[FloatArray], list[_Factors]]:
        """Return the intercepts and, per penalty, the kernel coefficients and their solver."""
        kernel = self.kernel[np.ix_(rows, rows)]
        multiplier = self.multiplier[rows]
        intercepts = self.weights[rows] @ self.targets[rows] / (self.weights[rows] @ multiplier)
        left = (kernel * multiplier) @ self.test[np.ix_(rows, rows)]
        normal = (left * multiplier) @ kernel
        right = left @ (self.targets[rows] - np.outer(multiplier, intercepts))
        alphas = []
        solvers = []
        for penalty in penalties:
            values, vectors = spectrum(normal + penalty * kernel)
            keep = values > _CUTOFF * values[-1]
            alphas.append(vectors[:, keep] / values[keep] @ (vectors[:, keep].T @ right))
            solvers.append((vectors[:, keep] / values[keep], vectors[:, keep].T @ left))
        return intercepts, alphas, solvers

    def risks(self, held_out: BoolArray, penalties: Sequence[float]) -> FloatArray:
        """Return the held-out V-statistic for each penalty and target."""
        intercepts, alphas, _ = self.fit(np.flatnonzero(~held_out), penalties, _leading_spectrum)
        # fitted, residuals and tested are (penalty, held-out row, bridge).
        fitted = intercepts + self.kernel[np.ix_(held_out, ~held_out)] @ np.array(alphas)
        residuals = self.targets[held_out] - self.multiplier[held_out, None] * fitted
        tested = self.test[np.ix_(held_out, held_out)] @ residuals
        risks: FloatArray = (residuals * tested).sum(axis=1) / self.weights[held_out].sum() ** 2
        return risks
