"""Unstable fits, regions without overlap, and proxies that only look related."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from proxcse import PMMR, OverlapWarning, UnstableFitWarning, WeakProxyWarning, datasets, pool

from helpers import Fixed, flat, model, quick, warns

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MisspecificationWarning",
    "ignore::proxcse.OverlapWarning",
    "ignore::proxcse.UnstableFitWarning",
    "ignore::proxcse.WeakProxyWarning",
)


def strong(n=1000, design="observational", seed=0):
    return datasets.simulate(n, design, "strong", rng=seed)


def test_a_mistyped_outcome_is_named_by_its_label():
    data = strong().rename(index="patient {}".format)
    label = (data["D"] == 0).idxmax()
    data.loc[label, "Y"] = 200
    with warns("few rows", UnstableFitWarning, match=rf"row '{label}' \(Y = 200, \d+ SDs out\)"):
        results = model(data).fit(comparator=False)
    table, influence = results.diagnostics.influential, results.influence["cse"]
    assert table.index[0] == label
    expected = influence[table.index] ** 2 / (influence**2).sum()
    np.testing.assert_allclose(table["share"], expected, rtol=0.01)


def test_a_row_that_the_fit_follows_is_found_by_its_leverage():
    data = strong(600, "randomized")
    row = data.query("A == 1 and D == 0").index[0]
    data["XT_1"] += 1.0 * data["A"]
    data.loc[row, "XT_1"] = 400
    with warns("few rows", UnstableFitWarning, match=rf"row {row} \(XT_1 = 400"):
        results = quick(data, design="randomized")
    actual = quick(data.drop(row), design="randomized").params["cse"] - results.params["cse"]
    assert results.diagnostics.influential.loc[row, "change"] == pytest.approx(actual, rel=0.01)


def test_the_monte_carlo_error_of_splits_is_given():
    built = model(datasets.simulate(120, rng=1))
    with warns("seed", UnstableFitWarning, match="Raise n_repeats from 3") as caught:
        results = built.fit(PMMR(adaptive=False), n_repeats=3, comparator=False)
    given = float(re.search(r"Monte Carlo error of cse is (\S+),", str(caught[0]))[1])
    assert given == pytest.approx(results.repeats["cse"].sem(), rel=0.05)


def test_imputations_give_their_monte_carlo_error_and_the_extreme_weights(data):
    rng = np.random.default_rng(0)
    noisy = (
        data.assign(Y=data["Y"] + j * data["A"], Z=data["Z"] + rng.random(400)) for j in range(3)
    )
    fits = [quick(each) for each in noisy]
    pooled = pool(fits)
    error = stats.sem([fit.params["cse"] for fit in fits])
    assert f"Monte Carlo error of cse is {error:.2g}" in flat(pooled)
    extremes = pd.concat(fit.diagnostics.overlap for fit in fits).groupby(level=0)
    pd.testing.assert_series_equal(pooled.diagnostics.overlap["min"], extremes["min"].min())
    pd.testing.assert_series_equal(pooled.diagnostics.overlap["max"], extremes["max"].max())


def test_a_mean_beyond_all_outcomes_warns():
    backends = {"h1": Fixed(lambda x: np.full(len(x), 50.0)), "q1": Fixed(lambda x: 0 * x[:, 0])}
    with pytest.warns(UserWarning) as caught:
        model(strong(300, "randomized"), design="randomized").fit(backends, comparator=False)
    (found,) = [each for each in caught if each.message.code == "outside the range"]
    assert found.category is UnstableFitWarning
    assert re.search(r"psi_1 is 5\d", str(found.message))


@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_without_survivors_in_an_arm_is_named(level):
    data = strong(1000, "randomized")
    data["stage"] = np.random.default_rng(0).choice(["a", "b", "c"], 1000, p=[0.08, 0.84, 0.08])
    data["D"] |= (data["stage"] == level) & (data["A"] == 1)
    share = (data.query("A == 0 and D == 0")["stage"] == level).mean()
    text = f"stage = {level} holds {share:.0%} of the survivors under A = 0, but no survivor under"
    with warns("unsupported region", OverlapWarning, match=text):
        model(data, "Y ~ A | W | Z | X0 + XT + stage", design="randomized").fit(comparator=False)


@pytest.mark.parametrize(
    ("lost", "text"),
    [
        (
            "A == 1 and X0_2 > 1",
            r"X0_2 from about (0\.9\d?|1) to \d\.?\d? holds 1\d% of the survivors",
        ),
        ("A == 1 and -0.5 < XT_1 < 0.5", r"XT_1 from about -0\.[45]\d? to 0\.[45]"),
        (
            "A == 0 and X0_2 < -1",
            r"X0_2 from about \S+ to -1 holds \d+% of all rows, but none with",
        ),
    ],
)
def test_a_range_that_an_arm_lacks_is_named(lost, text):
    with warns("unsupported region", OverlapWarning, match=text):
        model(strong().query(f"not ({lost})")).fit(comparator=False)


def test_a_small_level_that_is_empty_by_chance_does_not_warn():
    data = strong()
    data["X0_3"] = data.index.isin(data.query("A == 0 and D == 0").index[:4])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model(data).fit(comparator=False)


def unrelated(n, cuts, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((2, n))
    w, z = np.digitize(x.sum(axis=0) / 2 + rng.logistic(size=(2, n)), cuts)
    columns = {"X0_1": x[0], "X0_2": x[1], "W": w, "Z": z, "A": np.arange(n) % 2}
    return pd.DataFrame(columns).assign(D=rng.random(n) < expit(-1), Y=rng.standard_normal(n))


@pytest.mark.parametrize("cuts", [[0], [-1, 0, 1]], ids=["binary", "ordinal"])
def test_discrete_proxies_that_share_only_covariates_are_weak_and_uncorrelated(cuts):
    with warns("weak proxies", WeakProxyWarning, match="if the outcome bridges are linear in W"):
        results = model(unrelated(4000, cuts), "Y ~ A | W | Z | X0").fit(comparator=False)
    assert results.diagnostics.proxy_strength["nonlinear_f"].max() < 5
    assert results.diagnostics.partial_correlations.filter(like="_p").min(axis=None) > 0.01


def test_noise_in_few_rows_is_never_excused():
    for seed in range(15):
        data = datasets.simulate(90, "randomized", "unconfounded", rng=seed)
        results = quick(data, "Y ~ A | W | Z | X0_1 + X0_2", design="randomized")
        assert results.diagnostics.proxy_strength["nonlinear_f"].max() < 10


@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning", "ignore::proxcse.UnstableFitWarning")
def test_one_row_cannot_make_a_proxy_strong():
    data = strong(1000, "randomized").assign(G=np.tile(["a", "b"], 500))
    row = data.query("A == 1 and D == 0").index[0]
    data.loc[row, ["G", "W"]] = ["c", 15.0]
    with warns("weak proxies", WeakProxyWarning):
        results = quick(data, "Y ~ A | W | G | X0 + XT", design="randomized")
    assert results.diagnostics.proxy_strength["first_stage_f"].max() < 3
    assert results.conf_int(method="weak").loc["cse"].tolist() == [-np.inf, np.inf]


def test_weighted_correlations_are_those_of_repeated_rows(data):
    copies = np.where(data["W"] * data["Z"] > 0, 1, 3)
    repeated = data.loc[data.index.repeat(copies)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        weighted, plain = (
            each.diagnostics.partial_correlations[["pearson", "kendall", "spearman"]]
            for each in (quick(data, weights=copies), quick(repeated))
        )
    np.testing.assert_allclose(weighted, plain, atol=1e-8)


def test_the_summary_shows_the_weakest_direction_of_several(data, clean):
    data["W2"], data["Z2"] = np.random.default_rng(0).standard_normal((2, len(data)))
    results = model(data, "Y ~ A | W + W2 | Z + Z2 | X0").fit(comparator=False)
    weakest = results.diagnostics.proxy_strength["weakest_f"].min()
    assert f"most weakly related combinations have F {weakest:.1f}." in flat(results)
    assert "most weakly" not in flat(clean)
