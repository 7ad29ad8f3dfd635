"""The default kernel recipe against dense algebra, exact derivatives and known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import sqrtm
from scipy.spatial.distance import cdist

from proxcse import PMMR, Equation, Minimax, datasets
from proxcse.adaptive import mallows_cp, nystrom
from proxcse.adaptive.grid import Choice
from proxcse.adaptive.ridge import RidgePath, ridge_map
from proxcse.adaptive.tuning import TUNING
from proxcse.backends.family import Family

from helpers import assert_same, flat, model, trial, trial_model

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MisspecificationWarning", "ignore::proxcse.UnstableFitWarning"
)

N = 40


def equation(weight_like=False, groups=None):
    """Uniform columns, which are neither tamed nor scored, and too few rows for a term."""
    rng = np.random.default_rng(1)
    u, x = rng.permuted(np.tile(np.linspace(-1, 1, N), (2, 1)), axis=1)
    inputs, instruments = (np.column_stack([u + rng.uniform(-0.4, 0.4, N), x]) for _ in range(2))
    multiplier = (rng.random(N) < 0.6) * 1.0 if weight_like else np.ones(N)
    target = u + rng.standard_normal(N)
    return Equation(inputs, instruments, target, multiplier, rng.uniform(0.5, 2, N), groups)


def dense_smoother(eq, multiple, penalty, adversary):
    """Return the matrix from targets to fitted values, by the manual's objective."""
    weights = eq.weights / eq.weights[eq.multiplier > 0].mean()
    acting, size = weights * eq.multiplier, eq.multiplier.sum()

    def parts(columns, multiple):
        centred = columns - columns.mean(axis=0)
        scaled = centred / centred.std(axis=0)
        trend = scaled @ np.linalg.inv(sqrtm(np.corrcoef(scaled.T)))
        trend /= np.sqrt((trend**4).mean(axis=0))
        # With no term chosen, the kernel reads the proxy alone.
        scaled = scaled[:, :1]
        values, vectors = np.linalg.eigh(np.exp(-(cdist(scaled, scaled) ** 2) / (2 * multiple)))
        return np.column_stack([np.ones(N), trend]), vectors * np.sqrt(np.maximum(values, 0))

    ridge = np.array([0.0, 1.0, 1.0])
    trend, kernel = parts(eq.instruments, 1)
    inverse = np.linalg.inv(trend.T * acting @ trend + np.diag(ridge))
    kernel = kernel - trend @ inverse @ (trend.T * acting @ kernel)
    reply = np.linalg.inv(kernel.T * acting @ kernel / (size * adversary) + np.eye(N))
    omega = trend @ inverse @ trend.T + kernel @ reply @ kernel.T / size
    f = np.hstack(parts(eq.inputs, multiple))
    normal = f.T * acting @ omega * acting @ f + np.diag(np.append(ridge, np.full(N, penalty)))
    return f @ np.linalg.solve(normal, f.T * acting @ omega * weights)


def fixed(adversary):
    options = {"bandwidths": 0.7, "penalties": 1e-3, "rank": N}
    if np.isinf(adversary):
        return PMMR(**options)
    return Minimax(adversary_penalties=adversary, **options)


def solve(backend, eq):
    return backend._solve_family(Family.alone(eq), np.random.default_rng(0))


@pytest.mark.parametrize("weight_like", [False, True])
@pytest.mark.parametrize("adversary", [np.inf, 0.02])
def test_full_rank_equals_the_dense_solution_and_its_derivative(weight_like, adversary):
    eq = equation(weight_like)
    smoother, solutions = dense_smoother(eq, 0.7, 1e-3, adversary), solve(fixed(adversary), eq)
    np.testing.assert_allclose(
        solutions.predict(eq.inputs).ravel(), smoother @ eq.target, atol=1e-4
    )
    by_value = np.cos(np.arange(N))
    by_target = solutions.derivative([0], by_value[:, None]).by_target
    np.testing.assert_allclose(by_target.ravel() * eq.weights, by_value @ smoother, atol=1e-4)


@pytest.mark.parametrize("size", [1, 4])
def test_leverage_is_how_a_clusters_mean_follows_its_own_targets(size):
    groups = np.arange(N) % (N // size)
    eq = equation(groups=groups if size > 1 else None)
    together = groups[:, None] == groups
    following = (dense_smoother(eq, 0.7, 1e-3, np.inf) * together).sum(axis=1)
    expected = together @ (eq.weights * following) / (together @ eq.weights)
    np.testing.assert_allclose(solve(fixed(np.inf), eq).leverage(), expected, atol=1e-4)


def test_the_risk_estimates_the_misfit_on_new_targets(monkeypatch):
    monkeypatch.setitem(vars(TUNING), "noise_share", 0.0)
    rng = np.random.default_rng(0)
    f = np.column_stack([np.ones(200), rng.standard_normal((200, 8))])
    g = np.column_stack([np.ones(200), f[:, 1:] + rng.standard_normal((200, 8))])
    grid = PMMR(bandwidths=1, penalties=[1e-3, 30, 1e4])._candidate_grid()
    estimated, actual = [], []
    for _ in range(400):
        old, new = (g.T @ (0.2 * f[:, 5] + rng.standard_normal(200))[:, None] for _ in range(2))
        sums = mallows_cp.System((g.T @ f)[None], g.T @ g, (f.T @ f)[None], old, 200.0, 3, 3)
        estimated.append(sums._risks(grid, (g.T @ g)[None]).ravel())
        metric = sums.weighting(0.01, 10.0)
        maps = (sums.solved(grid, Choice(0, 0, j))[1] for j in range(3))
        actual.append([((metric @ (new - g.T @ f @ each @ old)) ** 2).sum() for each in maps])
    np.testing.assert_allclose(np.mean(estimated, axis=0), np.mean(actual, axis=0), rtol=0.1)


def test_the_noise_of_a_kernel_part_is_the_variance_that_it_adds():
    rng = np.random.default_rng(0)
    f = rng.standard_normal((60, 7))
    g = f + 2 * rng.standard_normal((60, 7))
    operator, trend_penalties, penalties = g.T @ f, np.array([0.0, 1.0]), np.array([0.1, 500.0])
    # Both take independent targets of variance one to fitted values.
    trend_alone = f[:, :2] @ ridge_map(operator[:, :2], trend_penalties, 0.0) @ g.T
    whole = [f @ ridge_map(operator, trend_penalties, each) @ g.T for each in penalties]
    np.testing.assert_allclose(
        RidgePath(operator[None], trend_penalties, penalties).noise(g.T @ g, f.T @ f)[0],
        [((each - trend_alone) ** 2).sum() for each in whole],
    )


def test_without_penalties_a_trial_is_the_linear_fit_with_hc2_errors(monkeypatch):
    monkeypatch.setitem(vars(TUNING), "penalty_rows", 1e-9)
    monkeypatch.setattr("proxcse.estimator.corrections.LEVERAGE_POWER", 0.5)
    data = datasets.simulate(80, "randomized", "strong", rng=3)
    columns = ["W", "Z", "X0_1"]
    data[columns] = np.tanh(data[columns] / 2)
    built = model(data, "Y ~ A | W | Z | X0_1", design="randomized")
    results = built.fit(PMMR(penalties=1e12), adjust=False).comparator
    assert results.diagnostics.chosen_terms.empty

    treated, control = (data.query(f"D == 0 and A == {arm}") for arm in (1, 0))
    x1, x0 = (np.column_stack([np.ones(len(arm)), arm[columns]]) for arm in (treated, control))
    solver = np.linalg.pinv(x1)
    gaps = x0 @ solver @ treated["Y"] - control["Y"]
    errors = (treated["Y"] - x1 @ solver @ treated["Y"]) / np.sqrt(1 - np.diag(x1 @ solver))
    terms = np.concatenate([x0.mean(axis=0) @ solver * errors, (gaps - gaps.mean()) / len(gaps)])
    assert results.params["cse"] == pytest.approx(gaps.mean())
    assert results.bse["cse"] == pytest.approx(np.sqrt(terms @ terms * 80 / 79), rel=1e-3)


@pytest.mark.parametrize("backend", ["pmmr", "minimax"])
def test_the_kernel_fits_a_curve_in_the_hidden_cause(backend):
    rng = np.random.default_rng(0)
    u, w, z, noise = rng.standard_normal((4, 4000))
    arm = 1 * (rng.logistic(size=4000) < 0.5 * (u**2 - 1))
    data = pd.DataFrame({"Y": arm + u**2 + noise, "A": arm, "W": u + w / 2, "Z": u + z / 2})
    built = model(data.assign(D=rng.random(4000) < 0.2), "Y ~ A | W | Z")
    results, line = built.fit(backend), built.fit("linear")
    assert abs(results.params["cse"] - 1) < 3 * results.bse["cse"] < line.params["cse"] - 1


def test_the_seed_changes_nothing_and_row_order_next_to_nothing():
    data = datasets.simulate(1500, scenario="curved", rng=5)
    results = model(data).fit(rng=1)
    assert_same(model(data).fit(rng=2), results, 0)
    assert_same(model(data.sample(frac=1, random_state=0)).fit(), results, 1e-4)


@pytest.mark.parametrize("arm", [0, 1])
def test_a_mistyped_cell_or_a_lone_survivor_moves_little(arm):
    data = datasets.simulate(1000, rng=8)
    base = model(data).fit(comparator=False)
    survivor = data.index[(data["A"] == arm) & (data["D"] == 0)][0]
    rare = (data.index == survivor) | ((data["A"] != arm) & (data.index % 40 == 0))
    mistyped = data.index == survivor
    for changed in (
        data.assign(X0_1=data["X0_1"].mask(mistyped, 300), W=data["W"].mask(mistyped, -90)),
        data.assign(X0_6=rare),
    ):
        results = model(changed).fit(comparator=False)
        assert abs(results.params["cse"] - base.params["cse"]) < base.bse["cse"] / 2
        assert results.bse["cse"] == pytest.approx(base.bse["cse"], rel=0.15)


@pytest.mark.parametrize("groups", [None, "site"])
def test_streaming_in_small_chunks_changes_nothing(data, monkeypatch, groups):
    built = model(data.assign(site=data.index % 37), groups=groups)
    whole = built.fit()
    monkeypatch.setattr(nystrom, "_CACHED_CELLS", 0)
    monkeypatch.setattr(nystrom, "_CHUNK_ROWS", (50, 50))
    assert_same(built.fit(), whole, 1e-7)


@pytest.mark.parametrize(
    ("options", "described"),
    [
        ({}, "pmmr; no cross-fitting"),
        ({"n_repeats": 1}, "pmmr; no cross-fitting"),
        ({"n_repeats": 2}, "pmmr; 5 folds, mean of 2 repeats"),
        ({"n_folds": 2}, "pmmr; 2 folds, mean of 5 repeats"),
        ({"backend": PMMR(adaptive=False)}, "pmmr; no cross-fitting"),
        ({"backend": PMMR(cv_folds=3)}, "cv_folds and cv_repeats have no effect"),
    ],
)
def test_it_splits_only_when_asked(data, options, described):
    assert described in flat(model(data).fit(comparator=False, **options))


def test_a_subclass_that_sets_its_folds_splits(data):
    class Split(PMMR):
        default_folds = 2

    assert "2 folds" in flat(model(data).fit(Split(), n_repeats=1, comparator=False))


def test_a_lone_equation_may_have_no_inputs_and_its_bridge_no_rows():
    eq = equation()
    constant = PMMR().solve(replace(eq, inputs=eq.inputs[:, :0]), np.random.default_rng(0))
    np.testing.assert_allclose(
        constant(np.empty((2, 0))), np.average(eq.target, weights=eq.weights), atol=0.05
    )
    assert PMMR().solve(eq, np.random.default_rng(0))(eq.inputs[:0]).shape == (0,)


@pytest.mark.filterwarnings("ignore::proxcse.WeakProxyWarning")
@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning")
@pytest.mark.parametrize("design", ["randomized", "observational"])
@pytest.mark.parametrize("options", [{}, {"n_folds": 3, "n_repeats": 1}], ids=str)
def test_a_change_from_w_has_the_effect_of_the_outcome_however_weak_z_is(design, options):
    data = trial(z_slope=0.1)
    level, change = (
        trial_model(data, f"{outcome} ~ A | W | Z | X", design=design).fit(**options)
        for outcome in ("Y", "I(Y - W)")
    )
    assert change.params["cse"] == pytest.approx(level.params["cse"], abs=0.05 * level.bse["cse"])
    assert change.bse["cse"] == pytest.approx(level.bse["cse"], rel=0.03)
