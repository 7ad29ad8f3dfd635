"""A cohort with a factor of many small levels."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from proxcse import OverlapWarning, ProxCSE, load_results
from proxcse.core.seeds import Seed
from proxcse.fitting.data_sets import complete

from helpers import assert_same, codes, flat

FORMULA = "Y ~ A | W | Z | X + C(site)"
SIZES = [100, 100] + [3, 4, 5, 8] * 20


def cohort(noise=1.0, sizes=SIZES):
    """The effect is 0.5. Sites drive everything, and a fifth, with high outcomes, never treat."""
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(len(sizes)), sizes)
    level, offset = rng.standard_normal((2, len(sizes)))[:, site] * (site > 1)
    u, x, w, z, y = rng.standard_normal((5, len(site))) + np.outer([0.5, 1, 0, 0, 0], level)
    never = site % 5 == 4
    a = ~never & (rng.random(len(site)) < expit(level - 0.4 * u))
    dead = rng.random(len(site)) > expit(1.5 + 0.4 * a + 0.5 * u)
    y = 0.5 * a + np.exp(level) + 3 * never + u + x + noise * y
    proxies = {"W": u + offset + 0.5 * noise * w, "Z": u - offset + 0.5 * z}
    columns = {"Y": np.where(dead, np.nan, y), "A": 1 * a, "D": dead, "X": x, "site": site}
    return pd.DataFrame(columns | proxies)


def fit(data, formula=FORMULA, backend="linear", **options):
    model = ProxCSE.from_formula(formula, data, "D", **options)
    return model.fit(backend, comparator=False, rng=0)


pytestmark = pytest.mark.filterwarnings("ignore:Poor overlap")


@pytest.mark.parametrize("weighted", [False, True])
def test_without_noise_the_effect_is_exact_whatever_the_sites_levels(weighted):
    data = cohort(noise=1e-6).assign(weight=lambda t: 1 + t.index % 3)
    # Bounded columns are not tamed, so the identity is exact.
    data = data[(data[["W", "Z", "X"]].abs() < 2.5).all(axis=1)]
    results = fit(data, weights="weight" if weighted else None)
    assert results.params["cse"] == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("backend", ["pmmr", "minimax"])
def test_the_kernel_backends_find_it_too(backend):
    results = fit(cohort(noise=0.1), backend=backend)
    assert results.params["cse"] == pytest.approx(0.5, abs=0.06)


def test_the_comparator_is_the_within_estimate_without_noise():
    data = cohort(noise=1e-6)
    results = ProxCSE.from_formula(FORMULA, data, "D").fit("linear")
    assert results.comparator.params["cse"] == pytest.approx(0.5, abs=0.02)


def test_a_second_factor_is_adjusted_for_as_well():
    data = cohort(noise=0.1).assign(doctor=lambda t: t.index % 97)
    # A doctor's patients have worse outcomes, the more of them are treated.
    data["Y"] -= 5 * data.groupby("doctor")["A"].transform("mean") ** 2
    results = fit(data, f"{FORMULA} + C(doctor)")
    assert results.params["cse"] == pytest.approx(0.5, abs=0.05)


def test_groups_that_cut_across_the_sites_get_the_lost_degrees_of_freedom(monkeypatch):
    data = cohort(sizes=[5] * 80).assign(family=lambda t: t.index % 100)
    restored = fit(data, groups="family")
    monkeypatch.setattr("proxcse.data.mundlak._residual_growth", lambda *_: 1.0)
    sites = data.loc[~data["D"], "site"]
    ratio = (len(sites) - 1) / (len(sites) - sites.nunique())
    expected = fit(data, groups="family").bse["cse"] * np.sqrt(ratio)
    assert restored.bse["cse"] == pytest.approx(expected, rel=0.01)


def test_the_spelling_of_the_factor_changes_nothing():
    data = cohort().assign(name=lambda t: t["site"].map("centre {}".format))
    first = fit(data)
    for term in ("name", "C(site, Sum)", "C(site, Treatment(30))"):
        assert_same(first, fit(data, FORMULA.replace("C(site)", term)), 1e-6)


def test_tiny_sites_are_clusters_unasked():
    data = cohort(sizes=[5] * 80)
    unasked, asked = fit(data), fit(data, groups="site")
    assert_same(unasked, asked)
    assert "sites as clusters" in codes(unasked)
    assert "sites as clusters" not in codes(asked)


def test_the_note_counts_the_sites_and_is_saved(tmp_path):
    data = cohort()
    fit(data).save(tmp_path / "sites.zip")
    text = flat(load_results(tmp_path / "sites.zip"))
    n_arms = data.groupby("site")["A"].nunique()
    share = (data["site"].map(n_arms) == 1).mean()
    assert "site has 80 levels with fewer than 20 patients in an arm" in text
    assert f"In {(n_arms == 1).sum()} levels, with {share:.0%} of the patients" in text


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_trial_and_a_few_levels_keep_their_indicators():
    data = cohort()
    for results in (fit(data, design="randomized"), fit(data.assign(site=data["site"] % 9))):
        assert "small sites" not in codes(results)
        assert "C(site)[T.8]" in results.diagnostics.balance.index


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_where_whole_sites_choose_the_treatment_nothing_is_claimed():
    with pytest.warns(OverlapWarning, match="hold 100%"):
        results = fit(cohort().assign(A=lambda t: t["site"] % 2))
    assert "small sites" not in codes(results)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_outcome_that_its_arm_lacks_at_a_site_is_imputed_from_the_other_arm():
    data = cohort(sizes=[4] * 120)
    shift = 10 * np.sin(data["site"])
    hidden = (data["A"] == 1) & (data["site"] % 2 == 0) & ~data["D"]
    data["Y"] = (data["Y"] + shift).mask(hidden)
    (completed,) = complete(ProxCSE.from_formula(FORMULA, data, "D")._data, 1, Seed(0), False)
    known = hidden & (data.groupby("site")["Y"].transform("count") > 0)
    assert np.corrcoef(completed.sample.outcome[known], shift[known])[0, 1] > 0.4


def test_pairs_can_be_sites():
    results = fit(cohort(noise=0.1, sizes=[2] * 210))
    assert results.params["cse"] == pytest.approx(0.5, abs=0.06)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_published_method_keeps_the_indicators():
    model = ProxCSE.from_formula(FORMULA, cohort(sizes=[12] * 12), "D")
    assert "small sites" not in codes(model.fit("pmmr-paper", comparator=False, n_repeats=1, rng=0))


def test_given_folds_may_cut_sites_that_are_not_groups():
    data = cohort(noise=0.1)
    model = ProxCSE.from_formula(FORMULA, data, "D")
    results = model.fit("linear", comparator=False, folds=np.arange(len(data)) % 2)
    assert results.params["cse"] == pytest.approx(0.5, abs=0.06)
