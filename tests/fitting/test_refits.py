"""The refitting bootstrap."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from proxcse import Backend
from proxcse.results import record_of

from helpers import flat, model


def test_refitting_bootstrap_agrees_with_the_sandwich(data):
    results = model(data).fit("linear", n_bootstrap=120, comparator=False)
    table = results.identification
    np.testing.assert_allclose(table["se"], results.bse["cse"], rtol=0.2)
    assert table.filter(like="se_vs_").to_numpy().max() < 1e-6


def test_refitting_bootstrap_gives_errors_of_differences(data):
    results = model(data).fit(n_repeats=1, n_bootstrap=12, comparator=False)
    table = results.identification
    draws = dict(zip(table.index, record_of(results).analysis.fits[0].refits.T, strict=True))
    for first, second in permutations(table.index, 2):
        expected = np.std(draws[first] - draws[second], ddof=1)
        assert table.loc[first, f"se_vs_{second}"] == pytest.approx(expected)
    np.testing.assert_allclose(table["se"], results.bse["cse"], rtol=0.5)
    assert "boot SE" in flat(results)


def test_a_resampled_rows_copies_stay_in_one_fold(data):
    trained = []

    class Spy(Backend):
        def solve(self, equation, rng):
            trained.append(pd.Series(equation.inputs[:, 0]).value_counts())
            return lambda inputs: np.zeros(len(inputs))

    model(data).fit({"h1": Spy()}, n_folds=2, n_repeats=1, n_bootstrap=2, comparator=False)
    for first, second in (trained[2:4], trained[4:6]):
        assert first.max() > 1
        assert first.index.intersection(second.index).empty
