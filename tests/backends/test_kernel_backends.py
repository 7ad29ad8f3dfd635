"""The low-rank solvers against plain dense ones."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from proxcse import PMMR, Equation, Minimax, datasets
from proxcse.backends.family import Family
from proxcse.backends.kernel import features
from proxcse.backends.solver import solver_for

from helpers import assert_same, model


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
        },
    )
    backend = (
        PMMR(**options) if adversary is None else Minimax(adversary_penalties=adversary, **options)
    )
    fitted = backend.solve(eq, np.random.default_rng(0))(eq.inputs)
    np.testing.assert_allclose(fitted, dense_solution(eq, 0.7, 1e-3, adversary), atol=1e-5)


@pytest.mark.parametrize(
    "backend", [PMMR(rank=50), Minimax(rank=50), PMMR(rank=50, cv_folds=3, cv_repeats=2)]
)
def test_tuned_fit_equals_the_dense_solution_at_its_choice(backend, monkeypatch):
    # The dense solver has no jitter, which shows at the widest bandwidth.
    monkeypatch.setattr(features, "_JITTER", 1e-11)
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
        bandwidths=1, penalties=0.01, **({"adversary_penalties": 0.1} if kind is Minimax else {})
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


@pytest.mark.parametrize("backend", ["pmmr", "minimax"])
@pytest.mark.parametrize("n_folds", [2, 5])
def test_a_folds_outcomes_never_reach_its_own_bridge(data, backend, n_folds):
    folds = np.arange(len(data)) % n_folds
    first, second = (
        model(frame).fit(backend, folds=folds, comparator=False).bridges["h1"]
        for frame in (data, data.assign(Y=data["Y"] + 9 * (folds == 0) * data["X0_1"] ** 2))
    )
    np.testing.assert_allclose(first[folds == 0], second[folds == 0], atol=1e-7)
    assert (first - second)[folds != 0].abs().max() > 1


def test_streaming_equals_caching(data, monkeypatch):
    cached = model(data).fit(n_repeats=1, comparator=False)
    monkeypatch.setattr(features, "_CACHED_ROWS", 0)
    assert_same(model(data).fit(n_repeats=1, comparator=False), cached)


@pytest.mark.parametrize("backend", ["pmmr", "minimax"])
def test_kernels_follow_a_curve_that_a_line_misses(backend):
    data = datasets.simulate(6000, scenario="curved", rng=2)
    kernel, line = (model(data).fit(b, n_repeats=1, comparator=False) for b in (backend, "linear"))
    assert abs(kernel.params["cse"] - 1.073) < 3 * kernel.bse["cse"] < line.params["cse"] - 1.073


def test_the_bridge_extrapolates_a_curve():
    rng = np.random.default_rng(0)
    x, ones = rng.uniform(-2, 2, (2000, 1)), np.ones(2000)
    noisy = x[:, 0] ** 2 + 0.3 * rng.standard_normal(2000)
    fitted = PMMR().solve(Equation(x, x, noisy, ones, ones), rng)
    np.testing.assert_allclose(fitted(np.array([[-3.0], [3.0]])), 9, rtol=0.15)


def test_binary_proxies_give_the_saturated_answer():
    data = datasets.simulate(3000, scenario="strong", rng=4)
    binary = model(data, "Y ~ A | I(W > 0) | I(Z > 0)")
    assert binary.fit().params["cse"] == pytest.approx(binary.fit("linear").params["cse"], abs=0.03)


def test_repeated_rows_and_a_column_constant_within_a_fold(data, results):
    data["rare"] = np.arange(len(data)) == np.flatnonzero((data["A"] == 1) & (data["D"] == 0))[0]
    fitted = model(data.loc[data.index.repeat(2)], "Y ~ A | W | Z | X0 + XT + rare").fit(
        n_repeats=2
    )
    assert abs(fitted.params["cse"] - results.params["cse"]) < results.bse["cse"]


@pytest.mark.parametrize(
    "options", [{"rank": 0}, {"penalties": [-1]}, {"bandwidths": "wide"}, {"cv_folds": 1}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        PMMR(**options)
