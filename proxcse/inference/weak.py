"""A confidence set for cse that holds however weak the proxies are.

In a trial with h1 = W'beta + X'gamma, regress Y and each column of W on the other
arm's survivors. Let pi hold their coefficients on Z given X, and delta the mean gap,
among the reference arm's survivors, between their prediction from X and their value.
Then ``pi_Y = pi_W beta`` and ``cse = delta_Y - delta_W beta``. The set collects the
values of cse for which some beta passes an Anderson-Rubin test of both equations.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from ..core.arrays import FloatArray
from ..core.linalg import Scaling, covariance_of_sum, independent_columns
from ..core.records import ReducedForm
from ..core.sample import Sample

_SEARCH_POINTS = 4000
MAX_MOMENTS = 100


def reduced_form(sample: Sample) -> ReducedForm | None:
    """Return the rows ``[pi; delta]`` by the columns ``[Y, W]``, if they exist."""
    fitted, target = (
        np.flatnonzero(sample.alive & (sample.reference == arm)) for arm in (False, True)
    )
    if (len(sample.names["Z"]) + 1) * (len(sample.names["W"]) + 1) > MAX_MOMENTS:
        return None
    covariates = sample.columns(("X0", "XT"), fitted)
    scaling = Scaling.of(covariates)
    x = scaling.with_constant(covariates)
    weights = sample.weights[fitted]
    gram = x.T @ (x * weights[:, None])
    keep = independent_columns(gram)
    x = x[:, keep]
    inverse = np.linalg.inv(gram[np.ix_(keep, keep)])
    responses, responses_target = (
        np.column_stack([sample.outcome[rows], sample.blocks["W"][rows]])
        for rows in (fitted, target)
    )
    z = Scaling.of(sample.blocks["Z"][fitted])(sample.blocks["Z"][fitted])
    z = z - x @ (inverse @ (x.T @ (z * weights[:, None])))
    z_gram = z.T @ (z * weights[:, None])
    if (
        len(fitted) < 2 * (x.shape[1] + z.shape[1])
        or np.linalg.eigvalsh(z_gram)[0] < 1e-8 * weights.sum()
    ):
        return None

    on_x = inverse @ (x.T @ (responses * weights[:, None]))
    residuals = responses - x @ on_x
    z_solver = (z * weights[:, None]) @ np.linalg.inv(z_gram)
    pi = z_solver.T @ residuals
    shares = sample.weights[target] / sample.weights[target].sum()
    x_target = scaling.with_constant(sample.columns(("X0", "XT"), target))[:, keep]
    gaps = x_target @ on_x - responses_target
    delta = shares @ gaps

    # HC2 residuals keep the test's size with few survivors per column.
    leverage = weights * np.einsum("ij,ij->i", x @ inverse, x)
    full_leverage = leverage + np.einsum("ij,ij->i", z_solver, z)
    # (row, moment, response): the moments are pi then delta, the responses Y then W.
    contributions = np.zeros((len(sample), len(pi) + 1, len(delta)))
    noise = (residuals - z @ pi) / np.sqrt(np.maximum(1 - full_leverage, 1e-6))[:, None]
    contributions[fitted, :-1] = z_solver[:, :, None] * noise[:, None]
    pull = weights * (x @ (inverse @ (shares @ x_target))) / np.sqrt(np.maximum(1 - leverage, 1e-6))
    contributions[fitted, -1] = pull[:, None] * residuals
    contributions[target, -1] = shares[:, None] * (gaps - delta)
    covariance = covariance_of_sum(contributions.reshape(len(sample), -1), sample.groups)
    return ReducedForm(np.vstack([pi, delta]), covariance)


class _Test:
    """The test as a function of theta = (1, -beta), up to a common factor."""

    def __init__(self, form: ReducedForm) -> None:
        self.estimate = form.estimate
        # (moment, response, moment, response)
        self.covariance = form.covariance.reshape(form.estimate.shape * 2)

    def __call__(self, thetas: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the statistic for pi, and cse's mean and variance given pi."""
        moments = thetas @ self.estimate.T
        # (candidate, moment, moment)
        covariance = np.einsum("na,iajb,nb->nij", thetas, self.covariance, thetas)
        shared = covariance[:, :-1, -1]
        # (candidate, moment of pi, right-hand side)
        solved = np.linalg.pinv(covariance[:, :-1, :-1], hermitian=True) @ np.stack(
            [moments[:, :-1], shared], axis=2
        )
        return (
            np.einsum("ni,ni->n", moments[:, :-1], solved[..., 0]),
            moments[:, -1] - np.einsum("ni,ni->n", shared, solved[..., 0]),
            covariance[:, -1, -1] - np.einsum("ni,ni->n", shared, solved[..., 1]),
        )


def _minimise(
    objective: Callable[[FloatArray], FloatArray], candidates: FloatArray
) -> tuple[FloatArray, float]:
    """Polish the best of many candidates; the objective takes one per row."""
    found = optimize.minimize(
        lambda point: objective(point[None])[0],
        candidates[objective(candidates).argmin()],
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": np.inf},
    )
    return found.x, float(found.fun)


def weak_set(form: ReducedForm, alpha: float) -> tuple[float, float]:
    """Return the least and greatest value in the set: NaN if it is empty."""
    n_z = form.estimate.shape[0] - 1
    n_w = form.estimate.shape[1] - 1
    if n_w > n_z:
        return -np.inf, np.inf
    test = _Test(form)
    critical = special.chdtri(n_z + 1 - n_w, alpha)
    rng = np.random.default_rng(0)
    directions = rng.standard_normal((_SEARCH_POINTS, n_w))
    units = np.sqrt(np.einsum("iaia->a", test.covariance[:-1, :, :-1]))

    # The set is unbounded exactly when an infinite beta passes.
    def at_infinity(points: FloatArray) -> FloatArray:
        return test(np.column_stack([np.zeros(len(points)), points / units[1:]]))[0]

    if _minimise(at_infinity, directions)[1] <= critical:
        return -np.inf, np.inf

    # Search in units of beta's standard error, with heavy tails.
    solver = np.linalg.pinv(form.estimate[:-1, 1:] / units[1:]) / units[1:, None]
    theta = np.append(1.0, -solver @ form.estimate[:-1, 0])
    noise = np.einsum("a,iajb,b->ij", theta, test.covariance[:-1, :, :-1], theta)
    steps = (solver @ np.linalg.cholesky(noise)) @ np.linalg.svd(
        solver @ np.linalg.cholesky(noise)
    )[2][:n_w].T

    def at(points: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        return test(theta - np.column_stack([np.zeros(len(points)), points @ steps.T]))

    candidates = directions / np.abs(rng.standard_normal((_SEARCH_POINTS, 1)))
    best, least = _minimise(lambda points: at(points)[0], candidates)
    if least > critical:
        return np.nan, np.nan

    def extreme(side: float) -> float:
        def reach(points: FloatArray) -> FloatArray:
            statistic, centre, variance = at(points)
            half = np.sqrt(np.maximum((critical - statistic) * variance, 0.0))
            return np.where(statistic <= critical, -side * centre - half, np.finfo(float).max / 4)

        return -side * _minimise(reach, np.vstack([best, candidates]))[1]

    return extreme(-1.0), extreme(1.0)
