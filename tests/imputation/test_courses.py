"""Imputing the event and the outcome visit by visit, against plain and outside answers."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from proxcse import MissingDataWarning, ProxCSE
from proxcse.core.seeds import Seed
from proxcse.fitting.data_sets import complete_over_time
from proxcse.imputation.piecewise_hazard import Hazard
from proxcse.imputation.reference_based import INCREMENTS, LEAVERS

from helpers import DAYS, visit_model, visit_study, warns

pytestmark = pytest.mark.filterwarnings(
    "ignore:Imputing:proxcse.MissingDataWarning", "ignore:.*Unstable fit. the seed"
)
ECHO_AS_COVARIATE = "qol ~ arm | qol_0 | z | age | echo"


def completed(visits, count=10, **options):
    """Return who survived and their outcomes, as (time, imputation, patient)."""
    by_time = complete_over_time(visit_model(visits, **options)._data, count, Seed(0), False)
    samples = [[own[m % len(own)].sample for m in range(count)] for own in by_time]
    return (
        np.array([[getattr(each, name) for each in own] for own in samples])
        for name in ("alive", "outcome")
    )


def test_the_hazards_draws_are_those_of_a_poisson_regression():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2, 3000))
    death, left = rng.exponential(2 * np.exp(-0.6 * x[0])), rng.uniform(0, 3, 3000)
    hazard = Hazard(np.array([0.0, 1, 2]), np.minimum(death, left), death < left)
    draws = np.array([hazard.draw([x, x], rng).slopes for _ in range(200)])
    piece, patient = np.nonzero(hazard.at_risk)
    design = np.column_stack([pd.get_dummies(piece, dtype=float), x.T[patient]])
    exposure = hazard.at_risk[piece, patient]
    assert exposure.sum() == pytest.approx(np.minimum(np.minimum(death, left), 2).sum())
    fit = sm.GLM(
        1.0 * hazard.events[piece, patient], design, sm.families.Poisson(), exposure=exposure
    ).fit()
    np.testing.assert_allclose(draws.mean(axis=0), fit.params[-2:], atol=0.007)
    np.testing.assert_allclose(draws.std(axis=0), fit.bse[-2:], rtol=0.15)


def test_events_that_are_noticed_only_at_visits_keep_their_risk():
    # In each of two waves, 40% of those at risk are found dead. The last patient left at the start.
    ends = np.repeat([1.0, 2.0, 2.0, 0.0], [4000, 2400, 3600, 1])
    hazard = Hazard(np.array([0.0, 1, 2]), ends, np.arange(len(ends)) < 6400)
    none = np.empty((0, len(ends)))
    rates = hazard.draw([none, none], np.random.default_rng(0))
    risks = [1 - np.exp(-hazard.unseen_hazard(rates, k, none)[-1]) for k in (0, 1)]
    np.testing.assert_allclose(risks, 0.4, atol=0.025)


def test_leavers_are_restored_and_the_dead_stay_dead():
    whole, lossy = (visit_study(4000, leaving=share) for share in (0, 0.8))
    (true_alive, true_scores), (alive, scores) = completed(whole, 2), completed(lossy)
    assert (alive[1:] <= alive[:-1]).all()
    assert alive[-1].mean() == pytest.approx(true_alive[-1].mean(), abs=0.01)
    truth = true_scores[-1][true_alive[-1]].mean()
    assert lossy.query("day > 300")["qol"].mean() > truth + 2
    assert scores[-1][alive[-1]].mean() == pytest.approx(truth, abs=0.3)
    last = lossy.query("day > 300 and end > 365")
    assert (scores[-1][:, last["id"]] == last["qol"].to_numpy()).all()


@pytest.mark.parametrize("options", [{"at": 90}, {}], ids=["only the first time", "all"])
def test_a_later_visit_tells_of_a_missed_one(options):
    visits = visit_study(1500, dying=False)
    is_missed = visits["day"].between(1, 135) & (visits["id"] % 4 == 0)
    _, scores = completed(visits[~is_missed], 20, **options)
    errors = scores[0][:, visits["id"][is_missed]].mean(axis=0) - visits["qol"][is_missed]
    # From baseline alone the error would have an SD of over 8, and with both later visits of 3.7.
    assert errors.std() < 4.3


def test_an_early_death_tells_of_a_missed_visit():
    visits = visit_study(3000, dying=False)
    first = visits[visits["day"].between(1, 135)].set_index("id")["qol"]
    rng = np.random.default_rng(0)
    end = (101 + rng.exponential(size=3000) * 400 * np.exp((first - 55) / 7)).clip(upper=400)
    visits = visits.assign(end=visits["id"].map(end), died=visits["id"].map(end < 400))
    is_missed = (end < 180) & (rng.random(3000) < 0.5)
    visits = visits[
        (visits["day"] <= visits["end"]) & ~(visits["id"].map(is_missed) & (visits["day"] > 0))
    ]
    _, scores = completed(visits)
    assert scores[0][:, is_missed].mean() == pytest.approx(first[is_missed].mean(), abs=1.2)


def visit_of(visits):
    return np.searchsorted([0, 135, 270], visits["day"])


def by_plain_regressions(visits, leavers):
    """Return the treated arm's mean at the last visit, by Carpenter, Roger and Kenward's rules."""
    wide = (
        visits.assign(visit=visit_of(visits))
        .pivot(index="id", columns="visit", values="qol")
        .to_numpy()
    )
    people = visits.groupby("id").first()
    treated, seen = people["arm"].to_numpy() == 1, ~np.isnan(wide)
    x = np.column_stack([np.ones(len(wide)), people[["z", "age"]], wide])
    lines = [
        [
            np.linalg.lstsq(x[arm & seen[:, k], : 3 + k], wide[arm & seen[:, k], k], rcond=None)[0]
            for k in (1, 2, 3)
        ]
        for arm in (~treated, treated)
    ]

    def walked(values, arm, gaps):
        values = values.copy()
        for k, line in enumerate(lines[arm], start=1):
            values[gaps[:, k], 3 + k] = values[gaps[:, k], : 3 + k] @ line
        return values

    effect = walked(x, 1, seen | True) - walked(x, 0, seen | True)
    history = x - effect * (leavers in ("jump to reference", INCREMENTS))
    last = walked(history, int(leavers == "at random"), ~seen)[:, -1]
    last += (leavers == INCREMENTS) * effect[np.arange(len(x)), 2 + seen.sum(axis=1)]
    return np.where(seen[:, -1], wide[:, -1], last)[treated].mean(), treated


@pytest.mark.parametrize("leavers", LEAVERS)
def test_each_assumption_gives_the_mean_of_plain_regressions(leavers):
    visits = visit_study(3000, dying=False)
    visits["qol"] += visits["arm"] * np.array([0, 5, 8, 12])[visit_of(visits)]
    visits["end"] = np.array([120, 210, 400, 400])[visits["id"] % 4]
    visits = visits[visits["day"] <= visits["end"]]
    expected, treated = by_plain_regressions(visits, leavers)
    _, scores = completed(visits, 20, leavers=leavers)
    assert scores[-1][:, treated].mean() == pytest.approx(expected, abs=0.2)


def halfway_leavers(n, effects):
    """Return a trial that lacks the last visit of every other patient, and its arms."""
    visits = visit_study(n, dying=False)
    visits["qol"] += visits["arm"] * np.array(effects)[visit_of(visits)]
    visits["end"] = np.array([210, 400])[visits["id"] % 2]
    return visits[visits["day"] <= visits["end"]], visits.groupby("id")["arm"].first() == 1


@pytest.mark.parametrize("leavers", LEAVERS[1:])
@pytest.mark.parametrize("role", [{"auxiliary": ["echo"]}, {"formula": ECHO_AS_COVARIATE}])
def test_a_column_that_echoes_the_outcome_brings_no_effect_back(leavers, role):
    visits, treated = halfway_leavers(1000, [0, 2, 4, 20])
    visits["echo"] = visits["qol"] + np.random.default_rng(1).normal(0, 0.5, len(visits))
    plain, echoed = (
        list(completed(visits, 3, at=365, leavers=leavers, **each))[1][0][:, treated].mean()
        for each in ({}, role)
    )
    # At random, the mean would be 8 or more higher.
    assert echoed == pytest.approx(plain, abs=0.7)


def test_each_assumption_gives_a_binary_outcome_the_rate_that_it_should():
    visits, treated = halfway_leavers(2400, [0, 3, 6, 15])
    visits["y"] = 1.0 * (visits["qol"] > 60)
    has_left = treated & (treated.index % 2 == 0)
    seen = visits.groupby([visit_of(visits), "arm"])["y"].mean()
    # The controls' course is flat, so their increments are zero.
    expected = {"at random": seen[3, 1], "jump to reference": seen[3, 0], INCREMENTS: seen[2, 1]}
    for leavers, rate in expected.items():
        _, y = completed(visits, 5, formula="y ~ arm | qol_0 | z", at=365, leavers=leavers)
        assert y[0][:, has_left].mean() == pytest.approx(rate, abs=0.05), leavers


def frequent_visits(n, n_visits, measure, leaves):
    """Return a trial without deaths in which patients leave, and everyone's last outcome."""
    rng, rows, present = np.random.default_rng(0), [], np.ones(n, dtype=bool)
    course, w, z = rng.standard_normal((3, n))
    fixed = {"id": np.arange(n), "arm": np.arange(n) % 2, "w": w, "z": w + z}
    fixed |= {"end": 7 * n_visits + 1, "died": 0}
    for visit in range(n_visits + 1):
        course = 0.9 * course + 0.436 * rng.standard_normal(n)
        y = measure(course)
        rows.append(pd.DataFrame(fixed | {"day": 7 * visit, "y": y})[present])
        present = present & ((rng.random(n) > leaves(y)) | (visit == 0))
    return pd.concat(rows), y


@pytest.mark.parametrize(
    ("n_visits", "measure", "leaves", "tolerance"),
    [
        (26, lambda s: s, lambda y: 0.25 * (y > 1.2), 0.04),
        (3, lambda s: 1.0 * (s > 1.3), lambda y: 0.03 + 0.6 * y, 0.012),
        (3, lambda s: 1.0 * np.digitize(s, [0, 0.8, 1.6]), lambda y: 0.7 * (y / 3) ** 2, 0.04),
    ],
    ids=["many visits", "a rare event", "a rare grade"],
)
def test_those_who_leave_after_a_high_value_are_restored(n_visits, measure, leaves, tolerance):
    visits, truth = frequent_visits(1500, n_visits, measure, leaves)
    _, y = completed(visits, 5, formula="y ~ arm | w | z", at=7 * n_visits, window=1)
    assert visits.query(f"day == {7 * n_visits}")["y"].mean() < truth.mean() - 3 * tolerance
    assert y.mean() == pytest.approx(truth.mean(), abs=tolerance)


def test_a_reference_changes_no_event_and_no_control():
    visits = visit_study(leaving=0.6, missing=0.1)
    (alive, scores), (same, others) = completed(visits), completed(visits, leavers="copy reference")
    control = visits.groupby("id")["arm"].first() == 0
    np.testing.assert_array_equal(alive, same)
    np.testing.assert_array_equal(scores[..., control], others[..., control])
    assert (scores != others).any()


@pytest.mark.parametrize("scale", [lambda y: 1.0 * (y > 55), lambda y: y.round().clip(upper=62)])
def test_binary_and_bounded_outcomes_keep_their_values(scale):
    whole, lossy = (visit_study(2000, leaving=share) for share in (0, 0.6))
    options = {"formula": "y ~ arm | qol_0 | z", "auxiliary": ["qol"], "at": 365}
    (alive, scores), (true_alive, truth) = (
        completed(v.assign(y=scale(v["qol"])), **options) for v in (lossy, whole)
    )
    assert np.isin(scores[alive], scale(lossy["qol"])).all()
    assert scores[alive].mean() == pytest.approx(
        truth[true_alive].mean(), abs=truth[true_alive].std() / 25
    )


def test_nobody_is_given_an_event_that_nobody_was_seen_to_have():
    alive, _ = completed(visit_study(leaving=0.8, dying=False))
    assert alive.all()


def test_a_time_that_rests_mostly_on_imputation_is_named():
    visits = visit_study(900)
    visits = visits[(visits["day"] < 300) | (visits["id"] % 3 == 0)]
    with warns("mostly imputed", MissingDataWarning) as found:
        visit_model(visits).fit("linear", comparator=False, n_imputations=3)
    assert re.match(r"At day 365: .*arm = ., 6\d%", str(found[0]))


def test_workers_and_an_interruption_change_nothing(monkeypatch):
    model = visit_model(visit_study(leaving=0.6), at=DAYS[1:])
    expected = model.fit("linear", n_imputations=3).summary_frame()

    def interrupted(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Hazard, "unseen_hazard", interrupted)
        with pytest.raises(KeyboardInterrupt):
            model.fit()
    pd.testing.assert_frame_equal(
        model.fit("linear", n_imputations=3, n_jobs=2).summary_frame(), expected
    )


@pytest.mark.parametrize(
    ("leavers", "estimate"),
    [("jump to reference", -2.126), ("at random", -2.78), ("copy reference", -2.38)],
)
@pytest.mark.filterwarnings("ignore:The table has no baseline row")
def test_the_antidepressant_trial(leavers, estimate):
    """The first figure and the SE are from rbmi's vignettes. Plain regressions gave the others."""
    path = Path(os.environ.get("PROXCSE_REFERENCE_DIR", "")) / "antidepressant.csv"
    if not path.exists():
        pytest.skip("PROXCSE_REFERENCE_DIR does not hold the trial's data")
    visits = pd.read_csv(path).assign(end=7, died=0)
    names = {"id": "PATIENT", "time": "VISIT", "followup": "end", "status": "died"}
    over = ProxCSE.from_visits(
        "CHANGE ~ THERAPY | BASVAL | GENDER",
        visits,
        at=7,
        window=0,
        **names,
        design="randomized",
        treated="DRUG",
        leavers=leavers,
    ).fit(comparator=False, n_imputations=150)
    assert over.params[7] == pytest.approx(estimate, abs=0.2)
    assert over.bse[7] == pytest.approx(1.123, rel=0.1)
