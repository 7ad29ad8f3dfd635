"""Several fits on shared patients."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from proxcse import datasets, joint

from helpers import model, quick, warns

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*differ in a_d", "ignore::proxcse.MissingDataWarning"
)


def test_a_contrast_is_the_fit_of_the_outcomes_difference():
    # With proxies this strong, the fit of the difference has the usual p-value too.
    data = datasets.simulate(1000, scenario="strong", rng=11)
    data["Y2"] = data["Y"] / 2 + np.sin(data.index)
    shuffled = data.sample(frac=1, random_state=0)
    for options in ({}, {"groups": "site", "weights": "w"}):
        for frame in (data, shuffled):
            frame["site"], frame["w"] = frame.index % 30, 1 + frame.index % 2
        first = quick(data, **options)
        both = joint(
            {"1 year": first, "3 years": quick(shuffled.assign(Y=shuffled["Y2"]), **options)}
        )
        expected = (
            quick(data.assign(Y=data["Y"] - data["Y2"]), **options).summary_frame().loc["cse"]
        )
        test = both.t_test("1 year - 3 years = 0")
        found = [test.effect.item(), test.sd.item(), test.pvalue.item()]
        np.testing.assert_allclose(found, expected[["estimate", "se", "pvalue"]], rtol=1e-6)
        assert both.wald_test("1 year = 3 years").pvalue == pytest.approx(expected["pvalue"])
        np.testing.assert_allclose(both.conf_int().iloc[0], first.conf_int().loc["cse"])


def test_only_shared_rows_make_a_covariance(data):
    fits = [quick(data.iloc[:280]), quick(data.iloc[150:], a_d=1)]
    parts = pd.concat([fit.influence["cse"] / fit.nobs for fit in fits], axis=1).dropna()
    both = joint(fits)
    assert both.cov_params().loc["fit1", "fit2"] == pytest.approx(
        parts.prod(axis=1).sum(), rel=0.005
    )
    np.testing.assert_allclose(both.bse, [fit.bse["cse"] for fit in fits])
    assert "among its own survivors" in " ".join(str(both).split())
    assert [label.get_text() for label in both.plot().get_yticklabels()] == ["fit1", "fit2"]


def test_simultaneous_limits_hold_the_stated_mass_after_imputation(data, clean):
    gappy = model(data.assign(Y=data["Y"].mask(data.index % 9 == 0)), missing="impute")
    both = joint(
        [clean, quick(data.iloc[100:]), gappy.fit("linear", comparator=False, n_imputations=6)]
    )
    critical = (both.conf_int(simultaneous=True)[1] - both.params) / both.bse
    correlation = both.cov_params() / np.outer(both.bse, both.bse)
    mass = stats.multivariate_normal(cov=correlation).cdf(critical, lower_limit=-critical)
    assert mass == pytest.approx(0.95, abs=0.004)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.set_axis(d.index // 2), {}, "label 0 occurs more than once"),
        (lambda d: d.set_axis(d.index + 1000), {}, "shares no row label"),
        (lambda d: d.iloc[7:].reset_index(), {}, "in different arms"),
        (lambda d: d, {"groups": np.arange(400) // 4}, "Only one of .* has groups"),
    ],
)
def test_what_cannot_be_matched_is_refused(data, clean, change, options, message):
    with pytest.raises(ValueError, match=message):
        joint([clean, quick(change(data), **options)])


def test_different_clusterings_are_refused(data):
    with pytest.raises(ValueError, match="cluster their rows differently"):
        joint([quick(data, groups=np.arange(400) // size) for size in (4, 8)])


def test_more_fits_than_the_clusters_can_compare_still_print(data):
    sites = 2 * data["A"] + data.index % 2
    noise = np.random.default_rng(0).standard_normal((5, len(data)))
    fits = [quick(data.assign(Y=data["Y"] + each), groups=sites) for each in noise]
    assert "Equal effects cannot be tested" in str(joint(dict(enumerate(fits, start=1))))


@pytest.mark.parametrize(
    ("options", "code"), [({"treated": 0}, "swapped arms"), ({"a_d": 1}, "different a_d")]
)
def test_fits_that_answer_different_questions(data, clean, options, code):
    with warns(code) as caught:
        both = joint([clean, quick(data, **options)])
    assert str(caught[0]) in both.summary().extra_txt


def test_rows_that_a_reset_index_has_matched(data):
    data["A"] = np.where(data["A"], np.resize(["low", "high"], len(data)), "placebo")
    doses = {dose: data[data["A"].isin([dose, "placebo"])] for dose in ("low", "high")}
    joint([quick(rows, treated=dose) for dose, rows in doses.items()])
    with pytest.raises(ValueError, match="in different arms"):
        joint([quick(rows.reset_index(drop=True), treated=dose) for dose, rows in doses.items()])
    # Sorted by arm, the arms agree and only the covariates tell.
    orders = [doses["low"].sort_values(["A", by]).reset_index(drop=True) for by in ("W", "Z")]
    with warns("different patients"):
        joint([quick(rows, treated="low") for rows in orders])


def test_averaging_separate_imputations_of_one_outcome_removes_only_their_noise(data):
    gappy = model(data.assign(Y=data["Y"].mask(data.index % 2 == 0)), missing="impute")
    fits = [gappy.fit("linear", comparator=False, n_imputations=10, rng=rng) for rng in (0, 1)]
    # Each has the data's variance plus that of its draws, and the average halves the latter.
    expected = np.mean([fit.bse["cse"] ** 2 - fit.repeats["cse"].var() / 10 / 2 for fit in fits])
    assert joint(fits).t_test([0.5, 0.5]).sd.item() ** 2 == pytest.approx(expected, rel=0.08)
