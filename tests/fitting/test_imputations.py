"""What is done for every imputation, what is done for a few, and how many there may be."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from proxcse import load_results, pool
from proxcse.core.options import check_imputations
from proxcse.fitting import schedule

from helpers import flat, trial, trial_model, visit_model, visit_study

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning",
    "ignore::proxcse.WeakProxyWarning",
    "ignore:.*the seed matters",
)


def gappy_model(design="randomized", gaps=("Y", "X"), share=0.3, **options):
    data = trial(240, z_slope=0.7)
    rng = np.random.default_rng(1)
    data = data.assign(**{name: data[name].mask(rng.random(240) < share) for name in gaps})
    data["site"] = data.index % 30
    return trial_model(data, design=design, missing="impute", **options)


def fit_checking(n_checked, model, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedule, "CHECKED_IMPUTATIONS", n_checked)
        return model.fit(**options)


@pytest.fixture(scope="module", params=["randomized", "observational"])
def fits(request):
    """Four imputations of which two are checked, the same with all checked, and those two alone."""
    options = {"groups": "site"} if request.param == "randomized" else {"gaps": ("Y",)}
    model = gappy_model(request.param, **options)
    counts = [(2, 4), (4, 4), (2, 2)]
    return [fit_checking(checked, model, n_imputations=count) for checked, count in counts]


def estimates(results):
    return [
        results.summary_frame(),
        results.conf_int(method="weak"),
        results.conf_int(method="bootstrap", n_draws=200),
        results.comparator.summary_frame(),
        results.other_estimands,
        results.effect_by("X", 2).summary_frame(),
        results.identification[["estimate"]],
        results.repeats,
    ]


def test_no_estimate_depends_on_how_many_imputations_are_checked(fits):
    few, every, _ = fits
    for found, expected in zip(estimates(few), estimates(every), strict=True):
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert few.confounding_test().pvalue == every.confounding_test().pvalue
    assert "use 2 imputations" in flat(few.diagnostics)
    assert "use 4 imputations" not in flat(every.diagnostics)


def test_a_gap_is_that_of_the_checked_imputations_and_cse_that_of_all(fits):
    few, _, two = fits
    routes, alone = (
        each.agreement.table.loc[["logistic treatment", "linear"]] for each in (few, two)
    )
    columns = ["gap", "gap_se", "pvalue"]
    pd.testing.assert_frame_equal(routes[columns], alone[columns], rtol=1e-7)
    np.testing.assert_allclose(routes["estimate"] - routes["gap"], few.params["cse"])
    assert few.identification.loc["robust", "se"] == pytest.approx(few.bse["cse"], rel=1e-10)


@pytest.mark.parametrize("kind", ["proxy", "outcome_proxy", "missing"])
def test_a_sensitivity_curve_starts_at_cse_with_the_slope_of_the_checked(fits, kind):
    few, every, two = (each.sensitivity(kind, [0, 0.5]).table for each in fits)
    np.testing.assert_allclose(few.iloc[0], every.iloc[0], rtol=1e-9)
    assert np.ptp(few["estimate"]) == pytest.approx(np.ptp(two["estimate"]))


def test_partly_checked_results_are_saved_pooled_and_shared(fits):
    few, every, _ = fits
    few.save(stream := io.BytesIO())
    loaded = load_results(stream)
    for found, expected in zip(estimates(loaded), estimates(few), strict=True):
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    both = pool([loaded, fits[2]])
    assert "use 4 imputations" in flat(both.diagnostics)
    assert both.bse.equals(pool([every, fits[2]]).bse)
    tables = [str(each) for each in few.summary().tables]
    assert [str(each) for each in loaded.remove_data().summary().tables] == tables


def test_the_summary_gives_the_monte_carlo_error_until_its_advice_is_taken():
    model = gappy_model(gaps=("Y",), share=0.5)
    results = model.fit("linear", comparator=False)
    notes = " ".join(results.summary().extra_txt.split())
    error, needed = re.search(
        r"error of cse is ([\d.]+), .* from 20 to about (\d+)", notes
    ).groups()
    assert float(error) == pytest.approx(results.repeats["cse"].sem(), rel=0.05)
    assert "Unstable" not in notes
    enough = model.fit("linear", comparator=False, n_imputations=int(needed))
    assert "Monte Carlo" not in enough.summary().extra_txt


@pytest.mark.parametrize("count", [10**6, 10**9, True, 2.5, 1, 0, -3, None, "20"])
def test_an_absurd_number_of_imputations_is_refused(count):
    with pytest.raises(ValueError, match=r"at least 2 and at most 5,000, not .* 20 suits most"):
        check_imputations(count)


def test_both_models_refuse_it_before_they_draw():
    check_imputations(np.int64(100))
    rng = np.random.default_rng(0)
    before = rng.bit_generator.state
    for model in (trial_model(trial(100)), visit_model(visit_study(100, missing=0.1))):
        with pytest.raises(ValueError, match="n_imputations"):
            model.fit(n_imputations=10**9, rng=rng)
    assert rng.bit_generator.state == before
