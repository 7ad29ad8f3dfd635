"""Several formulas in one call of from_visits."""

import numpy as np
import pandas as pd
import pytest

from proxcse import ProxCSE, joint, pool

from helpers import DAYS, codes, visit_model, visit_study

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.WeakProxyWarning",
    "ignore::proxcse.MissingDataWarning",
    "ignore::proxcse.UnstableFitWarning",
)

TWO = {"QoL": "qol ~ arm | qol_0 | z | age", "Pain": "pain ~ arm | pain_0 | z | C(site % 2)"}
QUICK = {"comparator": False, "n_imputations": 3}


def with_pain(visits, noise=3.0):
    own = np.random.default_rng(1).standard_normal(len(visits))
    return visits.assign(pain=100 - visits["qol"] + noise * own)


WHOLE = with_pain(visit_study(250))
LOSSY = with_pain(visit_study(250, leaving=0.4, missing=0.05))


def fit(visits, formulas=TWO, backend="linear", fitting=QUICK, **options):
    return visit_model(visits, formulas, **{"at": [180, 365]} | options).fit(backend, **fitting)


@pytest.mark.parametrize("design", ["randomized", "observational"])
def test_with_nothing_to_impute_it_is_the_joint_of_the_outcomes_apart(design):
    # The first is the second's covariate at baseline, and the second the third's at a visit.
    formulas = TWO | {"Hb": "hb ~ arm | qol_0 | z | age | pain"}
    formulas["Pain"] += " + qol"
    options = {"backend": "fuller", "design": design, "groups": "site"}
    together = fit(WHOLE, formulas, **options)
    apart = joint({name: fit(WHOLE, each, **options) for name, each in formulas.items()})
    pd.testing.assert_frame_equal(together.summary_frame(), apart.summary_frame())
    pd.testing.assert_frame_equal(together.cov_params(), apart.cov_params())


def test_one_formula_in_a_dict_or_a_list_has_the_numbers_that_it_has_alone():
    alone = fit(LOSSY, TWO["QoL"]).summary_frame()
    pd.testing.assert_frame_equal(fit(LOSSY, {"a": TWO["QoL"]})["a"].summary_frame(), alone)
    pd.testing.assert_frame_equal(fit(LOSSY, [TWO["QoL"]])["qol"].summary_frame(), alone)


def test_the_covariance_between_outcomes_gives_the_error_of_their_sum():
    formulas = {each: f"{each} ~ arm | qol_0 | z | age" for each in ("qol", "hb", "I(qol + hb)")}
    lacks = np.random.default_rng(0).random(len(LOSSY)) < 0.2
    table = fit(LOSSY.assign(hb=LOSSY["hb"].mask(lacks)), formulas)
    both = table.t_test("qol at 365 + hb at 365 = 0")
    assert both.effect.item() == pytest.approx(table.params["I(qol + hb) at 365"])
    assert both.sd.item() == pytest.approx(table.bse["I(qol + hb) at 365"])
    assert "imputed apart" not in [each.code for each in table._joint.caveats]


def test_a_trial_has_one_survival_whatever_each_outcome_adjusts_for():
    table, first = fit(LOSSY, backend="fuller"), None
    for results in (table[name][365] for name in table):
        rows = [results.summary_frame().loc["survival"], results.other_estimands.iloc[4, :4]]
        first = first or rows
        assert rows[1].name == "survival_effect"
        for own, expected in zip(rows, first, strict=True):
            np.testing.assert_allclose(own.astype(float), expected.astype(float))


def test_an_allocation_that_one_formula_reveals_is_undone_for_all():
    noise = np.random.default_rng(2).standard_normal(250)[WHOLE["id"]]
    visits = WHOLE.assign(lean=WHOLE["arm"] + noise)
    formulas = TWO | {"Pain": "pain ~ arm | pain_0 | z | lean"}
    together = fit(visits, formulas, "fuller", at=365)
    expected = fit(visits, TWO["QoL"] + " + lean", "fuller", at=365)[365]
    np.testing.assert_allclose(together["QoL"][365].params, expected.params)
    assert "allocation of another outcome" in codes(together["QoL"])
    assert together["Pain"][365].params["survival"] == pytest.approx(expected.params["survival"])


def test_a_complete_outcome_shares_its_survival_with_an_imputed_one():
    visits = WHOLE.assign(age=WHOLE["age"].mask(WHOLE["id"] % 5 == 0))
    table = fit(visits, backend="fuller", at=365)
    first, second = (table[name][365].params["survival"] for name in table)
    assert first == pytest.approx(second)


def test_an_outcome_is_imputed_from_another_that_explains_its_gaps():
    whole = with_pain(visit_study(500, dying=False), noise=1.0)
    skips = (whole["day"] > 300) & (whole["arm"] == 1) & (whole["qol"] < 54)
    skips &= np.random.default_rng(0).random(len(whole)) < 0.8
    gappy = whole.assign(pain=whole["pain"].mask(skips))
    truth = fit(whole, TWO["Pain"], at=365).params[365]
    together, alone = fit(gappy, at=365)["Pain"], fit(gappy, TWO["Pain"], at=365)
    assert abs(together.params[365] - truth) < 0.15 < abs(alone.params[365] - truth)


def test_completed_data_repeat_each_outcome_with_gaps_at_baseline_too():
    lacks = (np.random.default_rng(0).random((3, 250)) < 0.08)[:, LOSSY["id"]]
    visits = LOSSY.assign(
        pain=LOSSY["pain"].mask(lacks[0] & (LOSSY["day"] == 0)),
        age=LOSSY["age"].mask(lacks[1]),
        z=LOSSY["z"].mask(lacks[2]),
    )
    formulas = TWO | {"Pain": "I(pain - pain_0) ~ arm | pain_0 | z | age + age:qol_0"}
    model = visit_model(visits, formulas, at=365, design="observational")
    table = model.fit("linear", **QUICK)
    for name, formula in formulas.items():
        fits = [
            ProxCSE.from_formula(formula, rows, "event", missing="raise").fit("linear")
            for _, rows in model.completed_data(3).groupby("imputation")
        ]
        np.testing.assert_allclose(pool(fits).params, table[name][365].params)


def test_completed_data_refuse_a_name_that_has_two_meanings():
    model = visit_model(LOSSY, TWO | {"Pain": "pain ~ arm | pain_0 | z | qol"}, at=365)
    with pytest.raises(ValueError, match=r"different values of 'qol'.*write qol_0"):
        model.completed_data(2)


def test_a_bare_name_at_baseline_is_its_spelling_with_a_zero():
    visits = LOSSY.assign(qol=LOSSY["qol"].mask((LOSSY["id"] % 11 == 0) & (LOSSY["day"] == 0)))
    first = "qol ~ arm | hb_0 | z | age"
    bare, spelt = (
        fit(visits, {"QoL": first, "Pain": f"pain ~ arm | {name} | z | age"}, at=365).params
        for name in ("qol", "qol_0")
    )
    np.testing.assert_allclose(bare, spelt)


def test_dropping_leaves_the_same_patients_for_every_outcome():
    lacks = (WHOLE["id"] < 20) & (WHOLE["day"] == 0)
    table = fit(WHOLE.assign(pain=WHOLE["pain"].mask(lacks)), missing="drop", at=365)
    expected = fit(WHOLE[WHOLE["id"] >= 20], at=365)
    np.testing.assert_allclose(table.params, expected.params)
    assert table["QoL"][365].flow.loc["dropped"].sum() == 20
    assert "dropped rows" in codes(table["QoL"][365])


def test_an_assumption_for_leavers_starts_at_each_outcomes_own_last_value():
    whole = with_pain(visit_study(500, dying=False), noise=12.0)
    is_late = (whole["day"] > 135) & (whole["arm"] == 1)
    whole["qol"] += 20 * is_late
    visits = whole.assign(qol=whole["qol"].mask(is_late & (whole["id"] % 2 == 0)))
    formulas = TWO | {"Any": "I(1 * (qol.fillna(0) > 60)) ~ arm | qol_0 | z"}
    kept, lost = (fit(visits, formulas, at=365, leavers=k) for k in ("at random", "copy reference"))
    # Half of the treated lose the late effect of 20, though their pain is still measured.
    assert (kept.params - lost.params).tolist() == pytest.approx([10, 0, 0], abs=1.5)
    assert "copy reference" in str(lost["QoL"]) and "copy reference" not in str(lost["Any"])


def test_an_outcome_may_have_visits_and_time_varying_covariates_of_its_own():
    visits = LOSSY.assign(qol=LOSSY["qol"].mask(LOSSY["day"].between(1, 300)))
    formulas = TWO | {"Pain": "pain ~ arm | pain_0 | z | age + hb"}
    model = visit_model(visits, formulas, at=365, time_varying="hb")
    readings = [each.time for each in model._data.courses.readings]
    np.testing.assert_allclose(readings, [90, 90, 180, 180, 365, 365, 365], atol=3)
    table = model.fit("linear", **QUICK)
    assert [bool(r.analysis.study.terms["XT"]) for r in table._joint.records] == [False, True]


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        ({}, {}, "need a name each"),
        ([TWO["QoL"]] * 2, {}, "must differ, but they are 'qol', 'qol'"),
        ({1: TWO["QoL"], "1": TWO["Pain"]}, {}, "must differ"),
        (TWO | {"Pain": "pian ~ arm | pain_0 | z"}, {}, r"^Outcome 'Pain'.*'pian'"),
        (TWO | {"Pain": None}, {}, r"^Outcome 'Pain'.*must be a string"),
        (TWO | {"Pain": "pain ~ I(1 - arm) | pain_0 | z"}, {}, "different treatments"),
        (TWO, {"higher_is_better": {"pain": False}}, r"'pain', but the outcomes are named"),
        (TWO, {"higher_is_better": {"Pain": "no"}}, r"^Outcome 'Pain'.*higher_is_better"),
        (TWO["QoL"], {"higher_is_better": {"QoL": True}}, "higher_is_better must be one of"),
        (TWO, {"time_varying": "hb"}, "time_varying names 'hb'"),
    ],
)
def test_what_is_refused_names_its_outcome(formulas, options, message):
    with pytest.raises(ValueError, match=message):
        visit_model(WHOLE, formulas, at=DAYS[-1], **options)
