"""The comparator with scikit-learn estimators."""

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from proxcse import Equation, Learners

from helpers import assert_same, flat, model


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
    assert "propensity behind q0 was clipped" in flat(results)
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
