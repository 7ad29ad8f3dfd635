"""What holds for both kernel backends with and without the search for terms."""

import numpy as np
import pytest

from proxcse import PMMR, Equation, Minimax, datasets
from proxcse.adaptive import nystrom

from helpers import assert_same, model

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MisspecificationWarning",
    "ignore::proxcse.UnstableFitWarning",
)


@pytest.fixture(
    params=[PMMR(), Minimax(), PMMR(adaptive=False), Minimax(adaptive=False)],
    ids=["pmmr", "minimax", "plain pmmr", "plain minimax"],
)
def backend(request):
    return request.param


def test_a_folds_outcomes_never_reach_its_own_bridge(data, backend):
    folds = np.arange(len(data)) % 3
    first, second = (
        model(frame).fit(backend, folds=folds, comparator=False).bridges["h1"]
        for frame in (data, data.assign(Y=data["Y"] + 9 * (folds == 0) * data["X0_1"] ** 2))
    )
    np.testing.assert_allclose(first[folds == 0], second[folds == 0], atol=1e-7)
    assert (first - second)[folds != 0].abs().max() > 1


def test_streaming_equals_caching(data, monkeypatch, backend):
    cached = model(data).fit(backend, n_repeats=1, comparator=False)
    monkeypatch.setattr(nystrom, "_CACHED_CELLS", 0)
    assert_same(model(data).fit(backend, n_repeats=1, comparator=False), cached)


@pytest.fixture(scope="module")
def curved():
    built = model(datasets.simulate(6000, scenario="curved", rng=2))
    return built, built.fit("linear", comparator=False)


def test_kernels_follow_a_curve_that_a_line_misses(backend, curved):
    built, line = curved
    kernel = built.fit(backend, n_repeats=1, comparator=False)
    assert abs(kernel.params["cse"] - 1.073) < 3 * kernel.bse["cse"] < line.params["cse"] - 1.073


def test_the_bridge_extrapolates_a_curve(backend):
    rng = np.random.default_rng(0)
    x, ones = rng.uniform(-2, 2, (2000, 1)), np.ones(2000)
    noisy = x[:, 0] ** 2 + 0.3 * rng.standard_normal(2000)
    fitted = backend.solve(Equation(x, x, noisy, ones, ones), rng)
    np.testing.assert_allclose(fitted(np.array([[-3.0], [3.0]])), 9, rtol=0.15)


def test_binary_proxies_give_the_saturated_answer(backend):
    data = datasets.simulate(3000, scenario="strong", rng=4)
    binary = model(data, "Y ~ A | I(W > 0) | I(Z > 0)")
    kernel, line = (binary.fit(each, comparator=False) for each in (backend, "linear"))
    assert kernel.params["cse"] == pytest.approx(line.params["cse"], abs=0.03)


def test_repeated_rows_and_a_column_constant_within_a_fold(data, results, backend):
    data["rare"] = np.arange(len(data)) == np.flatnonzero((data["A"] == 1) & (data["D"] == 0))[0]
    fitted = model(data.loc[data.index.repeat(2)], "Y ~ A | W | Z | X0 + XT + rare").fit(
        backend, n_repeats=2, comparator=False
    )
    assert abs(fitted.params["cse"] - results.params["cse"]) < results.bse["cse"]


@pytest.mark.parametrize(
    "options",
    [{"rank": 0}, {"penalties": [-1]}, {"bandwidths": "wide"}, {"cv_folds": 1}, {"adaptive": "no"}],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        PMMR(**options)
