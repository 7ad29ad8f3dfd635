"""What the summary, the notes and the forest say of the formulas and their checks."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from proxcse import PMMR, Linear, MisspecificationWarning, datasets, load_results, pool

from helpers import (
    ROOT,
    codes,
    flat,
    lose_the_logistic_refit,
    model,
    quick,
    warns,
    with_more_proxies,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning",
    "ignore::proxcse.MisspecificationWarning",
    "ignore::proxcse.OverlapWarning",
)

RISK = "Y ~ A | W | Z | a + b + c"
BY_CONSTRUCTION = {"equal formulas", "shared trend"}
TWO_Z = "Y ~ A | W | Z + Z2"


def study(n, curved=False, direct=0.0):
    """The effect is one. The outcome may be curved in a risk score, which drives the treatment."""
    rng = np.random.default_rng(n)
    hidden, a, b, c, noise = rng.standard_normal((5, n))
    risk = curved * (a + b + c) / np.sqrt(3)
    arm = rng.random(n) < expit(risk + curved * (0.5 * hidden - 1.2))
    alive = rng.random(n) < expit(1.2 - 0.6 * (2 * arm - 1) * hidden)
    data = pd.DataFrame({name: hidden + 0.7 * rng.standard_normal(n) for name in ("W", "Z", "Z2")})
    y = arm + hidden + 2 * np.exp(0.6 * risk) + direct * data["Z2"] + noise
    return data.assign(Y=y.where(alive), A=1 * arm, D=1 - alive, a=a, b=b, c=c)


def test_a_wrong_linear_form_is_flagged_and_logistic_weights_mend_it():
    fitted = model(study(20_000, curved=True), RISK)
    linear, logit = (fitted.fit(each, comparator=False) for each in ("linear", Linear("logit")))
    assert abs(logit.params["cse"] - 1) < 2 * logit.bse["cse"] < 1 - linear.params["cse"]
    assert linear.agreement.table["flagged"].tolist() == [False, False, False, True, True]
    assert "h1, h0_cross, h0_same, h2, on which cse depends" in flat(linear)
    assert "treatment *" in flat(linear)
    assert logit.agreement.table["flagged"].tolist() == [True, True, False]
    assert "cse does not depend on h1, h0_cross, h0_same, h2 if" in flat(logit)


def test_a_gap_that_is_no_test_has_no_p_value(data, clean, results):
    table = clean.agreement.table
    assert list(table) == ["estimate", "se", "gap", "gap_se", "pvalue", "flagged"]
    assert table.loc["outcome", ["gap", "gap_se"]].tolist() == [0, 0]
    expected = 2 * stats.norm.sf((table["gap"] / table["gap_se"]).abs())
    np.testing.assert_allclose(table["pvalue"], expected)
    assert results.agreement.table["pvalue"].isna().tolist() == [True] * 3 + [False] * 3
    plain = model(data).fit(PMMR(adaptive=False), n_repeats=1, comparator=False)
    assert plain.agreement.table["pvalue"].isna().tolist() == [True, True, True, False]
    assert plain.agreement.table["estimate"][:3].equals(plain.identification["estimate"][:3])


def test_a_sound_fit_has_no_note_on_the_formulas(data):
    results = model(data).fit()
    assert not results.agreement.table["flagged"].any()
    assert not results.summary().extra_txt
    assert codes(results.comparator) & BY_CONSTRUCTION


def test_mixed_backends_keep_their_own_formulas():
    data = datasets.simulate(2000, scenario="curved", rng=1)
    results = model(data).fit({"q0": "linear", "q1": "linear"}, comparator=True)
    assert results.agreement.table["estimate"][:3].equals(results.identification["estimate"][:3])
    assert "Suspect q1. cse does not depend on q1 if" in flat(results)
    assert not (codes(results) | codes(results.comparator)) & BY_CONSTRUCTION


def test_a_refit_without_a_solution_says_so(data, monkeypatch):
    lose_the_logistic_refit(monkeypatch)
    results = model(data).fit(comparator=False)
    row = results.agreement.table.loc["logistic treatment"]
    assert row[:-1].isna().all()
    assert not row["flagged"]
    assert "logistic treatment n/a n/a" in flat(results)
    assert "no solution found" in flat(results)
    labels = [each.get_text() for each in results.agreement.plot().get_yticklabels()]
    assert "Logistic treatment formula\n(no solution)" in labels


@pytest.mark.parametrize("design", ["observational", "randomized"])
@pytest.mark.parametrize("backend", ["pmmr", "minimax", "linear", Linear("logit")], ids=str)
def test_an_invalid_z_is_a_warning_about_the_proxies(backend, design):
    with warns("Z disagree", MisspecificationWarning) as caught:
        results = model(study(3000, direct=1.0), TWO_Z, design=design).fit(backend)
    (text,) = map(str, caught)
    table = results.agreement.table
    assert f"{table.loc['Z: Z2', 'estimate']:.3g} with Z2 alone" in text
    assert table["flagged"][["Z: Z", "Z: Z2"]].all()
    assert abs(table.loc["Z: Z", "estimate"] - 1) < 3 * table.loc["Z: Z", "se"]
    assert "over-identification: J =" in flat(results)
    assert not codes(results) & {"misfit", "confounding term", "Hansen's J"}


def test_valid_zs_draw_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = model(study(3000), TWO_Z).fit()
    assert not results.agreement.table["flagged"].any()


def test_a_z_that_is_left_out_is_printed_as_such(data):
    results = quick(with_more_proxies(data), "Y ~ A | W + W2 | Z + Z2 + Z3 | X0 + XT")
    assert "all but Z3" in flat(results)


def test_agreement_survives_saving_pickling_and_pooling(tmp_path):
    data = study(600).assign(site=np.arange(600) % 40, w=1 + np.arange(600) % 2)
    gappy = data.assign(Z2=data["Z2"].mask(data.index % 5 == 0))
    options = {"groups": "site", "weights": "w", "a_d": 1}
    results = model(gappy, TWO_Z, missing="impute", **options).fit(n_imputations=3)
    results.save(tmp_path / "fit")
    for copy in (load_results(tmp_path / "fit"), pickle.loads(pickle.dumps(results))):
        assert copy.agreement.table.equals(results.agreement.table)
        assert copy.other_estimands.equals(results.other_estimands)
        assert flat(copy) == flat(results)

    fits = [quick(data.assign(Z2=gappy["Z2"].fillna(k)), TWO_Z, **options) for k in (0, 1)]
    first, second = (fit.agreement.table for fit in fits)
    pooled = pool(fits).agreement.table
    np.testing.assert_allclose(pooled["gap"], (first["gap"] + second["gap"]) / 2)
    within = (first["gap_se"] ** 2 + second["gap_se"] ** 2) / 2
    between = (first["gap"] - second["gap"]) ** 2 / 2
    np.testing.assert_allclose(pooled["gap_se"] ** 2, within + 1.5 * between)


@pytest.mark.parametrize(
    "name", ["release_0_1/pmmr", "release_0_3/clusters", "release_0_4/dropped"]
)
def test_an_older_file_says_to_refit(name):
    results = load_results(ROOT / "tests" / "compatibility" / f"{name}.pcse")
    with pytest.raises(ValueError, match="earlier release.*Refit"):
        results.agreement.summary()
    assert "older routes" in codes(results)
    assert len(results.plot().containers) >= 4
    if name.endswith("dropped"):
        questions = results.other_estimands["question"]
        assert "biased by the dropped rows, so refit" in questions["survival_difference"]
        assert questions["survival_effect"].endswith("refit the model")
