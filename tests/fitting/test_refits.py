"""The refitting bootstrap."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from proxcse import Backend
from proxcse.backends.linear import Linear
from proxcse.results import record_of

from helpers import flat, model

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.UnstableFitWarning")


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
    assert "of outcome, hybrid, treatment come from 12 bootstrap refits" in flat(
        results.diagnostics
    )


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


class FailsOnResamples(Backend):
    """Fails on the first few resamples, which it knows by their groups of copies."""

    default_folds = 1

    def __init__(self, n_failures):
        self.left = n_failures

    def solve(self, equation, rng):
        if equation.groups is not None and self.left:
            self.left -= 1
            raise ValueError(f"{self.left} to go")
        return Linear().solve(equation, rng)


def test_a_few_failed_refits_are_noted_and_many_are_an_error(data):
    results = model(data).fit(FailsOnResamples(2), n_bootstrap=6, comparator=False)
    assert "2 of 6 bootstrap refits failed and are left out" in flat(results)
    assert "1 to go" in flat(results)
    assert len(record_of(results).analysis.fits[0].refits) == 4
    with pytest.raises(ValueError, match=r"4 of 6 bootstrap refits failed\. The first: .*3 to go"):
        model(data).fit(FailsOnResamples(4), n_bootstrap=6, comparator=False)


def test_a_resample_of_clusters_that_lacks_an_arm_is_left_out(data):
    sites = 2 * data["A"] + data.index % 2
    results = model(data, groups=sites).fit("linear", comparator=False, n_bootstrap=30)
    assert "left out. The first: A resample had no survivors in one arm" in flat(results)
