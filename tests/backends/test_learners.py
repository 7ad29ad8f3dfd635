"""The comparator with scikit-learn estimators."""

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, RepeatedKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from proxcse import Equation, Learners

from helpers import assert_same, flat, model

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MisspecificationWarning", "ignore::proxcse.UnstableFitWarning"
)


@pytest.mark.parametrize("a_d", [0, 1])
def test_matches_a_hand_written_doubly_robust_estimate(data, a_d):
    backend = Learners(LinearRegression(), LogisticRegression(), clip=None)
    results = model(data, design="randomized", a_d=a_d).fit("linear", n_folds=1, comparator=backend)
    alive = data.query("D == 0")
    x, y, other = alive.drop(columns=["Y", "A", "D"]).to_numpy(), alive["Y"], alive["A"] != a_d
    mean = LinearRegression().fit(x[other], y[other]).predict(x)
    odds = 1 / LogisticRegression().fit(x, other).predict_proba(x)[:, 1] - 1
    expected = (other * odds * (y - mean) + ~other * (mean - y)).sum() / (~other).sum()
    assert results.comparator.params["cse"] == pytest.approx((1 - 2 * a_d) * expected)


def test_observational_estimate_is_near_the_linear_comparator(data):
    backend = Learners(make_pipeline(StandardScaler(), LinearRegression()), LogisticRegression())
    weighted = model(data, weights=1 + (data["X0_1"] > 0))
    learned, linear = (
        weighted.fit("linear", comparator=each).comparator for each in (backend, True)
    )
    assert abs(learned.params["cse"] - linear.params["cse"]) < 0.5 * linear.bse["cse"]


def test_seeds_derive_from_rng(data):
    backend = Learners(RandomForestRegressor(3), LogisticRegression())
    trial, folds = model(data, design="randomized"), np.arange(len(data)) % 2
    first, again, other = (
        trial.fit("linear", folds=folds, comparator=backend, rng=r).comparator for r in (1, 1, 2)
    )
    assert_same(first, again, 0)
    assert first.params["cse"] != other.params["cse"]


def test_clipping_is_reported(data):
    results = model(data).fit(
        "linear", comparator=Learners(LinearRegression(), LogisticRegression(), clip=0.4)
    )
    assert "propensity behind q0 was clipped" in flat(results.comparator.diagnostics)
    assert results.comparator.bridges["q0"].max() == pytest.approx(2.5)


def test_ensemble_learns_a_curve():
    rng = np.random.default_rng(0)
    x, ones = rng.uniform(-2, 2, (300, 2)), np.ones(300)
    truth = x[:, 0] ** 2 + x[:, 1]
    fitted = Learners().solve(
        Equation(x, x, truth + 0.5 * rng.standard_normal(300), ones, ones), rng
    )
    assert np.std(fitted(x) - truth) < 0.25


def test_ensemble_by_name(data):
    trial = model(data, design="randomized", weights=1 + (data["X0_1"] > 0))
    results = trial.fit(n_folds=2, n_repeats=1, comparator="ensemble")
    assert "(ensemble)" in flat(results)
    assert (
        abs(results.comparator.params["cse"] - trial.fit("linear").comparator.params["cse"]) < 0.3
    )


def test_misuse(data):
    with pytest.raises(ValueError, match="comparator=, not as backend="):
        model(data).fit("ensemble")
    with pytest.raises(ValueError, match="predict_proba"):
        Learners(classifier=LinearRegression())
    with pytest.raises(ValueError, match="KNeighborsRegressor takes no sample_weight"):
        model(data, weights=data["W"].abs()).fit(
            "linear", comparator=Learners(KNeighborsRegressor())
        )


def regression(learner, seed=0, weights=None):
    """Return a learner's fitted values on a fixed problem, and that problem."""
    rng = np.random.default_rng(5)
    x = rng.standard_normal((60, 8))
    y = x[:, 0] + 2 * rng.standard_normal(60)
    equation = Equation(x, x, y, np.ones(60), np.ones(60) if weights is None else weights)
    return Learners(learner).solve(equation, np.random.default_rng(seed))(x), x, y


NESTED = {
    "splitter": LassoCV(cv=KFold(3, shuffle=True)),
    "repeated": LassoCV(cv=RepeatedKFold(n_splits=2, n_repeats=2)),
    "pipeline": make_pipeline(StandardScaler(), LassoCV(cv=KFold(3, shuffle=True))),
    "candidate": GridSearchCV(make_pipeline(Ridge()), {"ridge": [RandomForestRegressor(3)]}, cv=2),
}


@pytest.mark.parametrize("learner", NESTED.values(), ids=NESTED)
def test_seeds_reach_nested_objects(learner):
    before = repr(learner)
    first, again, other = (regression(learner, seed)[0] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    assert repr(learner) == before


def test_a_splitter_keeps_the_seed_that_it_was_given():
    learner = LassoCV(cv=KFold(3, shuffle=True, random_state=4))
    fitted, x, y = regression(learner)
    np.testing.assert_allclose(fitted, learner.fit(x, y).predict(x))


@pytest.mark.parametrize(
    "search",
    [
        GridSearchCV(Ridge(), {"alpha": [3.0]}),
        GridSearchCV(make_pipeline(Ridge()), {"ridge__alpha": [3.0]}),
        make_pipeline(GridSearchCV(Ridge(), {"alpha": [3.0]})),
    ],
    ids=["plain", "of a pipeline", "in a pipeline"],
)
def test_weights_reach_the_estimator_inside_a_search(search):
    weights = np.linspace(0.1, 1.9, 60)
    fitted, x, y = regression(search, weights=weights)
    np.testing.assert_allclose(fitted, Ridge(3.0).fit(x, y, sample_weight=weights).predict(x))


def test_a_search_is_refused_if_its_estimator_takes_no_weights():
    search = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [3]})
    with pytest.raises(ValueError, match="KNeighborsRegressor takes no sample_weight"):
        regression(search, weights=np.linspace(0.1, 1.9, 60))
