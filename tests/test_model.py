"""The options of ``fit``, and that it changes nothing."""

from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest

from proxcse import datasets

from helpers import assert_same, model


def test_fit_is_pure(data):
    before, built, state = data.copy(), model(data), np.random.get_state()[1].copy()  # noqa: NPY002
    options = {"n_folds": 3, "n_repeats": 1, "comparator": False}
    first, again, other = (built.fit(**options, rng=seed) for seed in (1, 1, 2))
    assert_same(first, again, 0)
    assert first.params["cse"] != other.params["cse"]
    pd.testing.assert_frame_equal(data, before)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    data.loc[:, "W"] = 0.0
    assert_same(built.fit(**options, rng=1), first, 0)


def test_results_are_immutable(results):
    with pytest.raises(FrozenInstanceError):
        results.params = None
    params, bridges = results.params, results.bridges
    params.iloc[0], bridges.iloc[0, 1] = 99, 99
    assert 99 not in (results.params.iloc[0], results.bridges.iloc[0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_folds": 0}, "n_folds"),
        ({"n_folds": 90}, r"Arm '1' has \d+ survivors.*n_folds=\d+ would work"),
        ({"backend": "linear", "n_repeats": 3}, "does not split"),
        ({"aggregate": "mode"}, "aggregate"),
        ({"rng": "seed"}, "rng"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"folds": [0, 1]}, "one value per row"),
        ({"folds": np.zeros(400)}, "two distinct"),
        ({"folds": np.arange(400) % 2, "n_folds": 3}, "contradicts"),
    ],
)
def test_bad_fit_options(data, options, message):
    with pytest.raises(ValueError, match=message):
        model(data).fit(**options)


def test_too_few_survivors_for_the_columns():
    with pytest.raises(ValueError, match="Too few survivors.*fewer columns"):
        model(datasets.simulate(40, rng=0)).fit()
