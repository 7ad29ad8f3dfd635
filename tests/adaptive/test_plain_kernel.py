"""The low-rank solvers of ``adaptive=False`` against dense ones."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from proxcse import PMMR, Equation, Minimax
from proxcse.adaptive import nystrom
from proxcse.backends.family import Family
from proxcse.backends.solver import solver_for


def equation(n=50, weight_like=False):
    rng = np.random.default_rng(1)
    u, x = rng.standard_normal(n), rng.standard_normal((n, 3)) * [1, 5, 0.1]
    inputs, instruments = (np.column_stack([u + rng.standard_normal(n), x]) for _ in range(2))
    multiplier = (rng.random(n) < 0.6) * 1.0 if weight_like else np.ones(n)
    return Equation(
        inputs, instruments, u + np.sin(2 * x[:, 0]), multiplier, rng.uniform(0.5, 2, n)
    )


def dense_solution(eq, multiple, penalty, adversary=None):
    """Minimise r'Gr + n penalty |f|^2 over a linear trend plus the whole kernel space."""
    n, active, weights = len(eq.target), eq.multiplier > 0, eq.weights / eq.weights.mean()
    f = (eq.inputs - eq.inputs[active].mean(axis=0)) / eq.inputs[active].std(axis=0)
    g = (eq.instruments - eq.instruments.mean(axis=0)) / eq.instruments.std(axis=0)
    kernel = np.exp(
        -cdist(f, f, "sqeuclidean") / (multiple * np.median(pdist(f[active], "sqeuclidean")))
    )
    test = (
        np.exp(-cdist(g, g, "sqeuclidean") / np.median(pdist(g, "sqeuclidean")))
        + 1
        + g @ g.T / g.shape[1]
    )
    if adversary is not None:
        # The paper's G (G / n + lambda)^-1 / 4, with weights, times 4 lambda.
        test = adversary * test @ np.linalg.inv(weights[:, None] * test / n + adversary * np.eye(n))
    test = weights[:, None] * test * weights
    trend, operator = np.column_stack([np.ones(n), f]), eq.multiplier[:, None] * test
    system = np.block(
        [
            [
                operator * eq.multiplier @ kernel + n * penalty * np.eye(n),
                operator * eq.multiplier @ trend,
            ],
            [trend.T, np.zeros((trend.shape[1],) * 2)],
        ]
    )
    solution = np.linalg.solve(system, np.append(operator @ eq.target, np.zeros(trend.shape[1])))
    return np.hstack([kernel, trend]) @ solution


@pytest.mark.parametrize("weight_like", [False, True])
@pytest.mark.parametrize("adversary", [None, 0.02])
def test_full_rank_equals_the_dense_solution(weight_like, adversary):
    eq, options = (
        equation(weight_like=weight_like),
        {
            "bandwidths": 0.7,
            "penalties": 1e-3,
            "rank": 50,
            "adaptive": False,
        },
    )
    backend = (
        PMMR(**options) if adversary is None else Minimax(adversary_penalties=adversary, **options)
    )
    fitted = backend.solve(eq, np.random.default_rng(0))(eq.inputs)
    np.testing.assert_allclose(fitted, dense_solution(eq, 0.7, 1e-3, adversary), atol=1e-5)


@pytest.mark.parametrize(
    "backend",
    [
        PMMR(adaptive=False, rank=50),
        Minimax(adaptive=False, rank=50),
        PMMR(adaptive=False, rank=50, cv_folds=3, cv_repeats=2),
    ],
)
def test_tuned_fit_equals_the_dense_solution_at_its_choice(backend, monkeypatch):
    # The dense solver has no jitter, which shows at the widest bandwidth.
    monkeypatch.setattr(nystrom, "_JITTER", 1e-11)
    eq = equation()
    fitted = backend.solve(eq, np.random.default_rng(0))
    scaled = (eq.inputs - eq.inputs.mean(axis=0)) / eq.inputs.std(axis=0)
    multiple = fitted.details["bandwidth"] / np.median(pdist(scaled, "sqeuclidean"))
    dense = dense_solution(
        eq, multiple, fitted.details["penalty"], fitted.details.get("adversary_penalty")
    )
    np.testing.assert_allclose(fitted(eq.inputs), dense, atol=1e-4)


@pytest.mark.parametrize("kind", [PMMR, Minimax])
def test_the_derivative_in_the_targets(kind):
    eq = equation()
    backend = kind(
        adaptive=False,
        bandwidths=1,
        penalties=0.01,
        **({"adversary_penalties": 0.1} if kind is Minimax else {}),
    )
    pull, step = np.random.default_rng(2).standard_normal((2, 50))

    def solve(target):
        family = Family(eq, np.full(50, -1), target[:, None, None])
        return solver_for(backend).solve_family(family, np.random.default_rng(0))

    change = (
        pull
        @ (solve(eq.target + step).predict(eq.inputs) - solve(eq.target).predict(eq.inputs)).ravel()
    )
    by_target, _ = solve(eq.target).derivative(eq.inputs, [0], pull[:, None, None])
    assert by_target.ravel() @ (eq.weights * step) == pytest.approx(change, rel=1e-8)
