"""The weak-proxy-robust set."""

import numpy as np
import pytest
from scipy import stats

from proxcse import datasets
from proxcse.core.records import ReducedForm
from proxcse.inference.weak import weak_set

from helpers import quick

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.WeakProxyWarning", "ignore::proxcse.OverlapWarning"
)


@pytest.mark.parametrize("seed", range(6))
def test_limits_match_a_brute_force_search(seed):
    rng, n_z = np.random.default_rng(seed), 1 + seed % 2
    slopes = rng.uniform(0.4, 1, n_z)
    estimate = np.vstack([np.column_stack([1.5 * slopes, slopes]), rng.standard_normal(2)])
    root = 0.04 * rng.standard_normal((estimate.size, estimate.size + 3))
    covariance = root @ root.T

    def least_statistic(cse):
        thetas = np.column_stack([np.ones(40_001), -np.linspace(-10, 20, 40_001)])
        moments = thetas @ estimate.T - np.eye(n_z + 1)[-1] * cse
        maps = np.einsum("ij,na->nija", np.eye(n_z + 1), thetas).reshape(len(thetas), n_z + 1, -1)
        solved = np.linalg.solve(maps @ covariance @ maps.swapaxes(1, 2), moments[..., None])
        return (moments * solved[..., 0]).sum(axis=1).min()

    lower, upper = weak_set(ReducedForm(estimate, covariance), 0.05)
    assert lower < upper
    assert [least_statistic(lower), least_statistic(upper)] == pytest.approx(
        [stats.chi2.isf(0.05, n_z)] * 2, abs=1e-3
    )


@pytest.mark.parametrize("a_d", [0, 1])
@pytest.mark.parametrize("proxies", ["W | Z", "W + I(W**2) | Z + I(Z**2)"])
def test_strong_proxies_give_about_the_wald_interval(a_d, proxies):
    data = datasets.simulate(20_000, "randomized", "strong", rng=1)
    results = quick(data, f"Y ~ A | {proxies} | X0 + XT", design="randomized", a_d=a_d)
    np.testing.assert_allclose(
        results.conf_int(method="weak"), results.conf_int().iloc[:1], atol=0.15 * results.bse["cse"]
    )


@pytest.mark.parametrize(
    ("scenario", "proxies"), [("unconfounded", "W | Z"), ("strong", "W + I(W**2) | Z")]
)
def test_unbounded_when_the_data_say_nothing(scenario, proxies):
    results = quick(
        datasets.simulate(500, "randomized", scenario, rng=1),
        f"Y ~ A | {proxies} | X0 + XT",
        design="randomized",
    )
    assert results.conf_int(method="weak").loc["cse"].tolist() == [-np.inf, np.inf]


def test_empty_when_the_data_reject_the_bridge():
    data = datasets.simulate(3000, "randomized", "strong", rng=1)
    results = quick(data, "Y ~ A | W | Z + X0_1 | X0_2 + XT", design="randomized")
    assert results.conf_int(method="weak").isna().all(axis=None)


def test_needs_randomization(clean):
    with pytest.raises(ValueError, match="design='randomized'"):
        clean.conf_int(method="weak")
