"""Sentences that would be false of some fits are not printed for them."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

from proxcse import WeakProxyWarning, compare, datasets, joint, load_results, pool
from proxcse.inference.anderson_rubin import WeakProxySet
from proxcse.report.words import Words
from proxcse.results import record_of

from helpers import (
    flat,
    lose_the_logistic_refit,
    model,
    trial,
    trial_model,
    visit_model,
    visit_study,
    warns,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OF_DEATH = r"(?i)surviv|death|\bdied|\bdead"


@pytest.fixture(autouse=True)
def without_plots(monkeypatch):
    for module in ("evidence", "all_times"):
        monkeypatch.setattr(f"proxcse.report.analysis.{module}.pictures", lambda *_: [])


def text_of(results, **options):
    return flat(results.report(**options)).split("References")[0]


def fit(data=None, formula="Y ~ A | W | Z | X", **options):
    if data is None:
        return usual_fit(**options)
    return trial_model(data, formula, **options).fit("linear")


@cache
def usual_fit(**options):
    return fit(trial(), **options)


def ended_by(*reasons, **options):
    visits = visit_study(200, leaving=0.3)
    reason = np.where(visits["died"], np.array(reasons)[visits["id"] % len(reasons)], "none")
    built = visit_model(
        visits.assign(why=reason), at=365, status="why", event_values=list(reasons), **options
    )
    return built.fit("linear", n_imputations=2, comparator=False)


def test_only_an_event_that_is_said_to_be_death_reads_as_one():
    stopping = ended_by("rash", "fever")
    for shown in (text_of(stopping), text_of(stopping[365])):
        assert not re.search(OF_DEATH, shown)
        assert "why is rash or fever" in shown
    assert not re.search(OF_DEATH, flat(compare([stopping[365]], style="journal")))
    assert "Effect on survival" in text_of(ended_by("Death"))
    assert "urviv" not in text_of(ended_by("Death", "rash"))

    results = fit(trial().rename(columns={"D": "died"}), event="died")
    assert "urviv" not in text_of(results)
    assert "urviv" not in text_of(results, event="Death or transplant")
    assert "Effect on survival" in text_of(results, event="Death from any cause")
    assert "Effect on survival" in text_of(results.relabel({"died": "Death"}))
    assert "calves who would survive" in text_of(results, event="Death", units="calves")


def test_the_datas_own_words_are_not_reworded():
    words = Words(record_of(fit()).analysis.study, plain=True)
    said = words("The survivors' 'overall survival' and the arms' deaths")
    assert said == "The event-free patients' 'overall survival' and the arms' events"


@pytest.mark.parametrize("units", ["calves", "series", "children"])
def test_no_singular_is_made(units):
    results = fit(higher_is_better=True)
    plural, medical = (set(re.findall(r"[a-z]+", text_of(results, units=u))) for u in (units, None))
    assert {word for word in plural - medical if word[:4] == units[:4]} == {units}


def test_the_win_probability_needs_and_follows_the_direction():
    data = trial()
    lower = fit(data, higher_is_better=False)
    ranked = data["Y"].fillna(np.inf).to_numpy()
    treated, control = ranked[data["A"] == 1, None], ranked[data["A"] == 0]
    unadjusted = trial_model(data, higher_is_better=False).fit("linear", adjust=False)
    row = unadjusted.other_estimands.loc["win_probability"]
    assert row["estimate"] == pytest.approx(np.mean((treated < control) + (treated == control) / 2))
    assert "a lower outcome is better" in row["question"]
    negated = fit(data.assign(Y=-data["Y"]), higher_is_better=True)
    np.testing.assert_allclose(
        *(each.other_estimands.iloc[-1, :4].astype(float) for each in (lower, negated))
    )
    assert "a negative effect favours A = 1" in text_of(lower)
    assert "Win probability" in text_of(lower)
    assert not re.search("Win probability|better|favours", text_of(fit(data)))


def test_doubt_about_the_proxies_is_not_worded_as_imprecision():
    results = fit(trial(z_slope=0.1), design="observational")
    row = 100 * results.other_estimands.loc["survival_effect"].iloc[:4].astype(float)
    said = text_of(results).split("What was estimated")[0]
    assert f"{row['lower']:+.1f} to {row['upper']:+.1f}), but it uses the same" in said
    assert "precision" not in said
    assert "same weak proxies" in flat(results.summary(other_estimands=True))
    assert "same weak proxies" not in text_of(fit(trial(z_slope=0.1)))


def test_a_check_that_failed_is_not_claimed(monkeypatch):
    with monkeypatch.context() as patch:
        lose_the_logistic_refit(patch)
        results = fit(trial(60, z_slope=0.0))
    assert np.isnan(results.agreement.table["estimate"]["logistic treatment"])
    said = text_of(results)
    assert "none could be tested against the estimate, and 1 could not be fitted" in said
    assert "with logistic weights could not be made" in said
    assert "As a check" not in said
    assert "As a check" in text_of(fit())


@pytest.mark.parametrize("design", ["randomized", "observational"])
def test_the_proxies_must_not_bear_on_time_varying_covariates(design):
    results = model(datasets.simulate(300, design, "strong", rng=1), design=design).fit("linear")
    of_w, of_z = re.findall("proxy must not bear on (.*?);", text_of(results))
    assert "time-varying" in of_w
    assert ("time-varying" in of_z) == (design == "observational")
    assert "time-varying covariates;" not in text_of(fit(design=design))


@pytest.mark.parametrize(
    ("leavers", "strategy"),
    [("at random", "Hypothetical"), ("jump to reference", "Jump"), ("copy reference", "Copy")],
)
def test_the_estimand_says_how_leaving_is_handled(leavers, strategy):
    assert f"Strategy for leaving {strategy}" in text_of(ended_by("rash", leavers=leavers))


def test_only_the_console_and_the_diagnostics_name_a_patient(tmp_path):
    data = trial().rename(index="P{:03d}".format)
    odd = data.index[data["D"] == 0][0]
    data.loc[odd, "Y"] = 98.76
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(data).save(tmp_path / "fit")
    assert any(odd in str(each.message) for each in caught)
    results = load_results(tmp_path / "fit")
    assert odd in flat(results.diagnostics)
    for shown in (results, results.report(), compare([results]), results.agreement):
        assert "Unstable fit" in flat(shown)
        assert not re.search(r"P\d{3}|98\.76", flat(shown))


def test_a_summary_names_the_users_own_status():
    over = ended_by("relapse")
    assert "Event why " in flat(over)
    assert "Event Relapse " in flat(over.relabel({"event": "Relapse"}))


def test_a_comparison_speaks_of_survival_only_if_every_event_is_death():
    other = fit()
    death = other.relabel({"D": "Death"})
    for fits in ([death, other], [other, death], [death, death]):
        table = flat(compare(fits, style="journal", rows=["survival"]))
        assert ("Share surviving" in table) == (other not in fits)


@pytest.mark.parametrize("style", ["full", "journal"])
def test_a_table_of_unbounded_ratios_has_the_bounds_as_ratios(style):
    data = trial(z_slope=0.0).assign(Y=lambda rows: np.exp(rows["Y"]))
    results = fit(data, "np.log2(Y) ~ A | W | Z | X")
    lower, upper = 2 ** results.bounds().conf_int()
    table = flat(compare([results], style=style, rows=["cse"], exponentiate=True))
    assert f"interval from {lower:.4g} to {upper:.4g}" in table


def test_bare_numbers_say_that_they_rest_on_weak_proxies():
    results = model(trial(z_slope=0.0), "Y ~ A | W | Z | X").fit("linear")
    assert "weak proxies" in results.other_estimands.loc["survival_effect", "question"]
    with warns("too narrow", WeakProxyWarning):
        results.confounding_test()


def test_each_time_has_its_own_statements():
    visits = visit_study(200)
    visits["z"] = np.random.default_rng(1).standard_normal(200)[visits["id"]]
    over = visit_model(visits, "qol ~ arm | qol_0 | z | age | hb", at=[90, 180]).fit("linear")
    text = text_of(over)
    assert "At day 90: Their effect is the separable effect" in text
    assert "At day 180: Their effect includes what acts through" in text
    assert "At day 180: The effect's interval is unbounded" in flat(over)
    with warns("too narrow", WeakProxyWarning):
        over.average().conf_int()


def test_a_weak_proxy_set_that_is_lacking_is_put_down_to_its_cause():
    data = trial(z_slope=0.0).assign(
        Z=lambda rows: pd.cut(rows["Z"], [-9, 0, 1, 9], labels=[*"abc"])
    )
    without_a_level = data.assign(Z=data["Z"].astype(str).replace("c", "b"))
    results = pool([fit(data), fit(without_a_level)])
    assert "unbounded: the proxies are weak." in flat(results)
    assert "in every imputation, and some lack a level" in flat(results)
    assert "cannot be computed for this model" in text_of(results)


def test_an_interval_that_could_not_be_widened_says_so_in_every_table(monkeypatch):
    monkeypatch.setattr(WeakProxySet, "limits", lambda *_: (np.nan, np.nan))
    results = fit(trial(z_slope=0.1))
    for shown in (results, compare([results]), joint([results, results]), results.report()):
        assert "could not be widened" in flat(shown)
