"""Every visit is found, no last value is lost, and each time may have its own window."""

import numpy as np
import pandas as pd
import pytest

from proxcse import landmark, load_results

from helpers import DAYS, TABLES, assert_same, flat, visit_model, visit_study

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning", "ignore:.*windows overlap"
)

WEEKS, MONTHS = 7 * np.arange(1, 53), 30 * np.arange(1, 25)
FORMULA = "qol ~ arm | w | z"


def study(days, jitter=0, missed=0.0, n=100):
    """Return visits at these days, as (visit,) or (patient, visit). A third of patients leave."""
    rng = np.random.default_rng(0)
    days = days + rng.integers(-jitter, jitter + 1, (n, np.shape(days)[-1]))
    hidden, w, z = rng.standard_normal((3, n))
    people = {"id": np.arange(n), "arm": np.arange(n) % 2, "w": hidden + w, "z": hidden + z}
    people = pd.DataFrame(people | {"end": rng.uniform(0, 3 * days.max(), n), "died": False})
    kept = (days <= people[["end"]].to_numpy()) & (rng.random(days.shape) >= missed)
    visits = people.iloc[np.nonzero(kept)[0]].assign(day=days[kept])
    visits["qol"] = rng.standard_normal(len(visits))
    return pd.concat([people.assign(day=0), visits], ignore_index=True)


def seen(courses, kind):
    """Return the readings' own or latest values, as (visit, patient)."""
    values = np.append(courses.readings[0].column.variable.values, np.nan)
    return values[np.array([getattr(each, kind) for each in courses.readings])]


@pytest.mark.parametrize(
    ("days", "options", "at", "window"),
    [
        (WEEKS, {"jitter": 2, "missed": 0.3}, 364, 3),
        (WEEKS, {"jitter": 2, "missed": 0.1}, [91, 182], 45),
        (MONTHS, {"jitter": 8, "missed": 0.2}, 360, 10),
        ([1, 3, 7, 14, 28, 90, 365], {"missed": 0.1}, 365, 0),
        ([30, 60, 90, 180], {"jitter": 5, "missed": [0, 0.7, 0, 0], "n": 300}, 180, 9),
    ],
)
def test_each_planned_visit_is_modelled_with_its_own_values(days, options, at, window):
    visits = study(days, **options)
    courses = visit_model(visits, FORMULA, at=at, window=window)._data.courses
    np.testing.assert_allclose(courses.times[1:], days, atol=options.get("jitter", 0))
    later = visits[visits["day"] > 0]
    expected = np.full((len(days), visits["id"].nunique()), np.nan)
    expected[np.abs(later[["day"]].to_numpy() - days).argmin(axis=1), later["id"]] = later["qol"]
    np.testing.assert_array_equal(seen(courses, "own"), expected)


@pytest.mark.parametrize(
    ("visits", "at", "window", "counts"),
    [
        (study(np.random.default_rng(1).exponential(60, (100, 12)).cumsum(1)), 365, 60, (8, 18)),
        (study(np.arange(1, 101), missed=0.3), 100, 2, (100, 100)),
        (study(MONTHS[:6], missed=[0, 0, 0.9, 0, 0, 0.9]), 150, 0, (4, 4)),
        (study([90, 180], jitter=10, n=200), [90, 180], 3, (2, 2)),
    ],
    ids=["random times", "a diary", "visits too thin to model", "narrow windows"],
)
def test_nobodys_last_value_is_lost(visits, at, window, counts):
    courses = visit_model(visits, FORMULA, at=at, window=window)._data.courses
    assert counts[0] <= len(courses.readings) <= counts[1]
    last = pd.DataFrame(seen(courses, "latest")).ffill().iloc[-1]
    np.testing.assert_array_equal(last, visits.sort_values("day").groupby("id")["qol"].last())


@pytest.mark.filterwarnings("ignore:.*the seed matters")
def test_a_wide_window_gives_its_nearest_value_and_many_visits_read_briefly():
    visits = study(WEEKS[:15], missed=0.2, n=200)
    over = visit_model(visits, FORMULA, at=70, window=21).fit(
        "linear", n_imputations=2, comparator=False
    )
    expected = landmark(visits, **TABLES | {"window": 21}, at=70, outcome="qol")["qol"]
    for fit in over[70]._record.analysis.fits:
        np.testing.assert_array_equal(fit.units.outcome[expected.notna()], expected.dropna())
    assert "all 15 visits, from about time 7 to 105." in flat(over.report())


WINDOWS = {90: 10, 180: (15, 25), 365: 200}


def test_each_time_has_the_result_of_its_own_window(tmp_path):
    visits = visit_study(200, dying=False)
    visits = visits[(visits["day"] < 300) | (visits["id"] % 50 > 0)]
    formula = "qol ~ arm | qol_0 | z | age | hb"
    over = visit_model(visits, formula, window=WINDOWS).fit("linear", comparator=False)
    for at, window in WINDOWS.items():
        assert_same(
            over[at],
            visit_model(visits, formula, at=at, window=window).fit("linear", comparator=False)[at],
        )
    over.save(tmp_path / "over")
    report = flat(load_results(tmp_path / "over").report())
    assert "day 180 (the nearest visit from 15 before to 25 after); day 365 (the" in report
    assert "window={90: 10, 180: [15, 25], 365: 200}" in report


def test_a_windows_key_may_be_typed_in_any_way():
    visits, day = visit_study(200, leaving=0.5), pd.Timedelta(days=1)
    start = pd.Timestamp("2020-01-01")
    dated = visits.assign(start=start, day=start + visits["day"] * day)
    typed = {np.timedelta64(365, "D"): 200 * day, 90.0: 10, np.int64(180): [15, 25]}
    found, expected = (
        visit_model(dated, start="start", window=each) for each in (typed, pd.Series(WINDOWS))
    )
    records = [
        [at.prepared.study.landmark for at in m._data.outcomes[0].times] for m in (found, expected)
    ]
    assert records[0] == records[1]
    assert [each.window for each in records[0]] == [(80, 100), (165, 205), (165, 565)]
    written = eval(f"dict({found._calls['model'].replace(chr(10), ',')})", {"pandas": pd})["window"]
    assert list(written.items()) == list(typed.items())


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ({90: 9, 180: 9}, "has no window for 365"),
        (dict.fromkeys([*DAYS, 30], 9), "a time that at= lacks: 30"),
        (dict.fromkeys(DAYS, (1, 2, 3)), "one number, or a pair"),
    ],
)
def test_a_window_for_each_time_must_match_the_times(window, message):
    with pytest.raises(ValueError, match=message):
        visit_model(visit_study(100), window=window)
