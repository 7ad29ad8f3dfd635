"""The weak-proxy-robust set."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats

from proxcse import MisspecificationWarning, datasets, load_results, pool
from proxcse.core.records import ReducedForm
from proxcse.inference.anderson_rubin import WeakProxySet
from proxcse.results import record_of

from helpers import model, quick, warns

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.WeakProxyWarning",
    "ignore::proxcse.OverlapWarning",
    "ignore::proxcse.MisspecificationWarning",
    "ignore::proxcse.UnstableFitWarning",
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

    lower, upper = WeakProxySet(ReducedForm(estimate, covariance)).limits(0.05)
    assert lower < upper
    assert [least_statistic(lower), least_statistic(upper)] == pytest.approx(
        [stats.chi2.isf(0.05, n_z)] * 2, abs=1e-3
    )


@pytest.mark.parametrize(("a_d", "proxies"), [(1, "W | Z"), (0, "W + I(W**2) | Z + I(Z**2)")])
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


@pytest.mark.parametrize(("a_d", "options"), [(0, {}), (1, {"weights": "w", "groups": "site"})])
def test_outside_a_trial_strong_proxies_give_about_the_wald_interval(a_d, options):
    # They differ a little, since the set may use chosen terms that the linear fit lacks.
    data = datasets.simulate(20_000, rng=2)
    results = quick(data.assign(w=1 + data.index % 3, site=data.index // 5), a_d=a_d, **options)
    np.testing.assert_allclose(
        results.conf_int(method="weak"), results.conf_int().iloc[:1], atol=0.2 * results.bse["cse"]
    )


def test_outside_a_trial_the_limits_match_a_direct_minimisation():
    results = quick(datasets.simulate(300, scenario="strong", rng=3))
    form = record_of(results).analysis.fits[0].reduced_form

    def statistic(slopes, cse):
        theta = np.array([1, *-slopes, -cse])
        to_moments = np.kron(np.eye(3), theta)
        moments = form.estimate @ theta
        return moments @ np.linalg.solve(to_moments @ form.covariance @ to_moments.T, moments)

    for limit in results.conf_int(method="weak").loc["cse"]:
        least = optimize.minimize(statistic, [1.5, 0.3], (limit,), "Nelder-Mead").fun
        assert least == pytest.approx(stats.chi2.isf(0.05, 1), rel=0.03)


@pytest.mark.parametrize("arm", [0, 1])
def test_either_arms_useless_proxy_unbounds_an_observational_set(arm):
    data = datasets.simulate(1000, scenario="strong", rng=1)
    noise = np.random.default_rng(0).standard_normal(1000)
    results = quick(data.assign(Z=data["Z"].mask(data["A"] == arm, noise)))
    assert results.conf_int(method="weak").loc["cse"].tolist() == [-np.inf, np.inf]


@pytest.mark.filterwarnings("ignore::proxcse.MisspecificationWarning")
@pytest.mark.parametrize("design", ["observational", "randomized"])
def test_the_set_uses_the_chosen_terms_whatever_the_backend(design):
    data = datasets.simulate(6000, design, "curved", rng=4, a_d=1)
    results, truth = quick(data, design=design, a_d=1), data.attrs["truth"]["cse"]
    lower, upper = results.conf_int(0.01, method="weak").loc["cse"]
    assert lower < truth < upper < results.params["cse"]


def test_the_comparator_has_none(results):
    with pytest.raises(ValueError, match="not the comparator"):
        results.comparator.conf_int(method="weak")


def test_the_set_ignores_the_units_of_a_w_that_only_some_imputations_score():
    data = datasets.simulate(600, "randomized", "strong", rng=1)
    skewed = np.exp(0.6 * data["W"])

    def pooled(unit):
        frames = [data.assign(W=unit * w) for w in (data["W"], skewed)]
        return pool([model(f, design="randomized").fit(comparator=False) for f in frames])

    assert pooled(1).diagnostics.chosen_terms.loc["score(W)", "share"] == 0.5
    np.testing.assert_allclose(*(pooled(u).conf_int(method="weak") for u in (1, 1000)), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_imputations_use_the_proxies_squares_only_if_all_choose_them(tmp_path):
    data = datasets.simulate(1500, "randomized", "strong", rng=2)
    plain, curved = (
        quick(data.assign(Y=data["Y"] + size * data["W"] ** 2), design="randomized")
        for size in (0, 1)
    )
    forms = [record_of(each).analysis.fits[0].curved_form for each in (plain, curved)]
    assert forms[0] is None
    expected = WeakProxySet(forms[1]).limits(0.05)
    pool([curved, curved]).save(tmp_path / "both")
    both = load_results(tmp_path / "both").conf_int(method="weak").loc["cse"]
    np.testing.assert_allclose(both, expected, rtol=1e-3)
    lower, upper = pool([plain, curved]).conf_int(method="weak").loc["cse"]
    assert -np.inf < lower < data.attrs["truth"]["cse"] < upper < np.inf


def test_the_set_says_when_it_has_terms_that_a_linear_fit_lacks(clean):
    curved = model(datasets.simulate(2000, scenario="curved", rng=1))
    linear, kernel = (curved.fit(backend, comparator=False) for backend in ("linear", "pmmr"))
    with warns("weak set adds terms", MisspecificationWarning, match=r"X0_2\^2"):
        linear.conf_int(method="weak")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        kernel.conf_int(method="weak")
        clean.conf_int(method="weak")


def test_the_set_does_not_ask_for_a_typed_term_but_owns_to_taming():
    data = datasets.simulate(3000, scenario="strong", rng=1)
    curved = data.assign(Y=data["Y"] + 2 * data["X0_2"] ** 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        quick(curved, "Y ~ A | W | Z | X0 + I(X0_2**2) + XT").conf_int(method="weak")
    data.loc[data.index[data["D"] == 0][:3], "W"] = 99
    with warns("weak set excludes estimate", MisspecificationWarning):
        quick(data).conf_int(method="weak")
