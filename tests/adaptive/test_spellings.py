"""Formulas that span the same columns give the same answer, and it is the right one."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from proxcse import MisspecificationWarning
from proxcse.adaptive.terms.selection import choose_terms
from proxcse.adaptive.trend import Trend

from helpers import Constant, assert_same, model

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning",
    "ignore::proxcse.MisspecificationWarning",
    "ignore::proxcse.UnstableFitWarning",
)


def study(seed, n=600, acts=lambda change: change):
    """Return a study with an effect of 1, confounded by a change in weight and by age squared."""
    rng = np.random.default_rng(seed)
    u, age, build, change, noise = rng.standard_normal((5, n))
    site = rng.choice(list("abcde"), n, p=[0.03, 0.17, 0.2, 0.25, 0.35])
    shared = 0.8 * acts(change) + 0.5 * (age**2 - 1) + (site == "b")
    arm = 1 * (rng.random(n) < expit(0.3 * u + 0.7 * shared))
    w, z, w2, z2 = u + 0.7 * rng.standard_normal((4, n))
    return pd.DataFrame(
        {
            "Y": arm + u + 1.5 * shared + noise,
            "A": arm,
            "D": rng.random(n) < expit(-1.2 + 0.4 * u * (2 * arm - 1)),
            "W": 50 + 10 * w,
            "Z": z,
            "W2": w2,
            "grade": np.digitize(z2, [-0.7, 0.7]),
            "age": np.round(65 + 8 * age),
            "year": rng.integers(1995, 2020, n),
            "kg0": 80 + 15 * build,
            "kg1": 80 + 15 * build + 0.7 * change,
            "lab": rng.lognormal(size=n),
            "later": 0.4 * arm + rng.standard_normal(n),
            "site": site,
            "sex": rng.choice(["f", "m"], n),
            "weight": rng.uniform(0.5, 2, n),
            "family": np.arange(n) // 3,
            "dose": rng.lognormal(3, 0.3, n),
        }
    )


# Each list is one piece of a formula, in several spellings.
PROXIES = [
    ["W | Z", "I(W - 50) | I(-Z / 3)", "standardize(W) | center(Z)"],
    ["W + W2 | C(grade)", "I(W2 - W) + W | C(grade, Poly)", "W2 + W | C(grade, Treatment(2))"],
    ["W + I(W**2) | Z + I(Z**2)", "I((W - 50)**2) + W | I((Z + 9)**2) + Z"],
]
BASELINE = [
    ["kg0 + kg1", "I(kg1 - kg0) + kg0", "I(kg0 + kg1) + I(kg0 - kg1)", "kg1 + kg0 + I(kg0 + kg1)"],
    ["age + I(age**2) + I(age**3)", "bs(age, df=3)", "I((age - 65)**3) + I((age - 9)**2) + age"],
    ["site", "C(site, Treatment('e'))", "C(site, Sum)", "C(site, Helmert)"],
    ["np.log(dose) + I(np.log(dose)**2)", "I((np.log(dose) - 3)**2) + I(np.log10(dose / 7))"],
    ["year + I(year**2)", "I((year - 2000)**2) + I(year - 2000)"],
    [
        "sex*np.log(lab)",
        "np.log(lab)*C(sex, Treatment('m'))",
        "sex + sex:np.log(lab) + np.log(lab)",
    ],
]
LATER = ["later + later:kg0", "I((later - 1) * (kg0 - 80)) + I(later - kg0)"]


def spelled(rng, proxies):
    pieces = rng.permutation([rng.choice(each) for each in BASELINE])
    return f"Y ~ A | {rng.choice(proxies)} | {' + '.join(pieces)} | {rng.choice(LATER)}"


OPTIONS = [
    ({}, {}),
    ({"design": "randomized", "a_d": 1}, {"backend": "minimax"}),
    ({"weights": "weight", "groups": "family"}, {}),
    ({"design": "randomized"}, {"n_folds": 2, "n_repeats": 1}),
]


@pytest.mark.parametrize("seed", range(8))
def test_any_spelling_gives_the_same_fit(seed):
    rng = np.random.default_rng(seed)
    data = study(seed)
    if seed >= 4:
        data.loc[:2, "D"] = False
        data.loc[0, "age"], data.loc[1, "kg1"], data.loc[2, "W"] = 650, 800, -400
    of_model, of_fit = OPTIONS[seed % 4]
    first, second = (
        model(data, spelled(rng, PROXIES[seed % 3]), **of_model).fit(**of_fit) for _ in range(2)
    )
    assert_same(first, second, 1e-4)
    assert_same(first.comparator, second.comparator, 1e-4)
    np.testing.assert_allclose(
        first.diagnostics.specification["statistic"],
        second.diagnostics.specification["statistic"],
        rtol=1e-2,
    )


@pytest.mark.parametrize(
    ("gappy", "groups"), [(["Y"], None), (["Y", "kg1", "age", "site"], "family")]
)
def test_any_spelling_gives_the_same_imputations(gappy, groups):
    rng = np.random.default_rng(0)
    data = study(0, 400)
    data = data.assign(**{name: data[name].mask(rng.random(400) < 0.15) for name in gappy})
    first, second = (
        model(data, f"Y ~ A | W | Z | {covariates}", missing="impute", groups=groups).fit(
            "linear", n_imputations=2, comparator=False
        )
        for covariates in (
            "kg0 + kg1 + age + I(age**2) + site",
            "C(site, Sum) + I((age - 65)**2) + age + I(kg1 - kg0) + kg0",
        )
    )
    assert_same(first, second, 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_columns_computed_beforehand_give_nearly_the_same_fit(seed):
    data = study(seed)
    computed = pd.get_dummies(data, columns=["site"]).assign(
        change=data["kg1"] - data["kg0"], square=data["age"] ** 2
    )
    typed = model(data, "Y ~ A | W | Z | kg0 + kg1 + age + I(age**2) + site").fit(comparator=False)
    columns = "kg0 + change + age + square + site_a + site_b + site_c + site_d"
    plain = model(computed, f"Y ~ A | W | Z | {columns}").fit(comparator=False)
    assert abs(plain.params["cse"] - typed.params["cse"]) < typed.bse["cse"] / 4


@pytest.mark.parametrize("typo", [None, 1.1, 10])
def test_a_difference_of_nearly_equal_columns_is_adjusted_for(typo):
    data = study(1, 1500)
    formula = "Y ~ A | W | Z | kg0 + kg1 + age + I(age**2) + site"
    linear = model(data, formula).fit("linear")
    if typo:
        data.loc[data.query("A == 1 and not D").index[0], "kg1"] *= typo
    results = model(data, formula).fit()
    for found, expected in ((results, linear), (results.comparator, linear.comparator)):
        assert abs(found.params["cse"] - expected.params["cse"]) < expected.bse["cse"] / 2


def test_a_curve_in_such_a_difference_is_found_or_warned_of():
    built = model(study(2, 2000, lambda c: c**2 - 1), "Y ~ A | W | Z | kg0 + kg1 + bs(age, df=3)")
    assert "residual(kg1)^2" in built.fit(comparator=False).diagnostics.chosen_terms.index
    with pytest.warns(MisspecificationWarning, match=r"residual\(kg1\)\^2.*as a new column"):
        built.fit("linear", comparator=False)


def test_the_specification_test_sees_a_difference_that_a_backend_misses():
    data = study(3, 1500).assign(W=lambda d: d["Z"] + d["W2"])
    data["Y"] += 3 * (data["kg1"] - data["kg0"])
    results = model(data, "Y ~ A | W | Z | kg0 + kg1").fit(Constant(), comparator=False)
    assert results.diagnostics.specification.loc["h1", "term"] == "residual(kg1)"


@pytest.mark.parametrize(
    ("covariates", "searched"),
    [
        ("bs(age, df=4)", ["age"]),
        ("I(age > 65)", ["I(age > 65)[T.True]"]),
        ("np.log(lab)*age", ["age", "np.log(lab)"]),
        ("age:lab", ["age:lab"]),
        ("I(age + year) + I(age - year)", ["age", "year"]),
        ("I(age + year)", ["I(age + year)"]),
    ],
)
def test_a_variable_is_searched_only_if_the_formula_spans_it(covariates, searched):
    data = study(0, 200)
    sample = model(data, f"Y ~ A | W | Z | {covariates}")._data.sample
    columns = choose_terms(sample).columns
    values = columns.values(sample.by_position())
    assert [columns.names[j].code for j in columns.searched("X0")] == searched
    for j in columns.searched("X0"):
        if columns.names[j].code in data:
            np.testing.assert_array_equal(values[j], data[columns.names[j].code])


@pytest.mark.parametrize("arms", [[1], [0, 1]])
def test_a_reference_level_without_survivors_changes_nothing(arms):
    data = study(4)
    data["D"] |= (data["site"] == "a") & data["A"].isin(arms)
    first, second = (
        model(data, f"Y ~ A | W | Z | age + C(site, Treatment({level!r})) | later").fit()
        for level in "ad"
    )
    assert_same(first, second, 1e-6)
    assert first.bse["cse"] < 0.5


def test_sites_as_covariates_and_clusters_do_not_stop_the_search():
    data = study(5, 1500).assign(centre=np.arange(1500) % 50)
    results = model(data, "Y ~ A | W | Z | age + C(centre)", groups="centre").fit(comparator=False)
    assert "age^2" in results.diagnostics.chosen_terms.index


def test_a_large_study_keeps_a_level_of_one_row():
    data = study(6, 45_000).assign(site=lambda d: d["site"].mask(d.index == 7, "rare"))
    sample = model(data, "Y ~ A | W | Z | C(site, Poly)")._data.sample
    selection = choose_terms(sample)
    trend, _ = Trend.of(selection, sample, [0, *sample.positions(["X0"])])(
        sample.columns(["W", "X0"], slice(None))
    )
    trend = trend[1:]
    leverage = (np.linalg.qr(trend.T)[0] ** 2).sum(axis=1)
    assert leverage[7] == pytest.approx(1, abs=1e-3)
    # The penalty is one, so the level's one row has about half of the say in its slope.
    assert np.linalg.eigvalsh(trend @ trend.T)[0] == pytest.approx(1, rel=0.1)


def test_a_product_that_a_fold_cannot_tell_from_its_factors_is_left_out():
    data = study(7, 500)
    data["rare"] = data.index < 3
    sample = model(data, "Y ~ A | W | Z | rare*kg0 + age + year")._data.sample
    selection = choose_terms(sample.take(np.arange(2, 500), None))
    everyone = selection.scaled(sample.by_position())
    assert max(np.abs(term.values(everyone)).max() for term in selection.trend) < 30
