"""Bounds without proxies, and the win probability."""

import numpy as np
import pytest
from scipy import stats

from proxcse import compare, load_results
from proxcse.inference.lee_bounds import imbens_manski_interval
from proxcse.inference.wald import Estimate
from proxcse.results import record_of

from frozen_cases import FROZEN, FROZEN_0_4_2
from helpers import trial, trial_model


def linear(data, **options):
    return trial_model(data, **options).fit("linear", comparator=False)


def words(printable):
    return " ".join(str(printable).split())


def test_the_bounds_trim_the_outcome_less_its_prognosis():
    data = trial(4000)
    results = linear(data)
    survivors = data.assign(Y=data["Y"] - record_of(results).analysis.fits[0].prognosis).dropna()
    survival = 1 - data.groupby("A")["D"].mean()
    treated, control = (np.sort(survivors["Y"][survivors["A"] == arm]) for arm in (1, 0))
    count = round(len(treated) * survival[0] / survival[1])
    bounds = results.bounds()
    expected = np.array([treated[:count].mean(), treated[-count:].mean()]) - control.mean()
    np.testing.assert_allclose([bounds.lower, bounds.upper], expected, atol=2e-3)
    assert bounds.lower < 1 < bounds.upper
    plain = results.other_estimands["estimate"]
    assert bounds.upper - bounds.lower < 0.8 * (plain["sace_upper"] - plain["sace_lower"])
    assert "survive under A = 0 would also survive under A = 1" in words(bounds)
    assert "Their effect is the separable effect" in words(bounds)


@pytest.mark.parametrize("groups", [None, np.arange(400) // 10])
def test_a_prognosis_never_reads_its_own_outcome(groups):
    """Sixty columns of noise would explain a fifth of the variance of the rows that they fit."""
    data = trial()
    noise = np.random.default_rng(1).standard_normal((400, 61))
    data = data.assign(Y=noise[:, 0], **{f"X0_{j}": noise[:, j] for j in range(1, 61)})
    results = linear(data.assign(D=0), formula="Y ~ A | W | Z | X0", groups=groups)
    assert np.corrcoef(record_of(results).analysis.fits[0].prognosis, data["Y"])[0, 1] < 0.15


def test_they_are_the_same_whatever_the_backend_or_a_d():
    data = trial()
    bounds = linear(data).bounds()
    for other in (trial_model(data).fit(), linear(data, a_d=1)):
        np.testing.assert_allclose(other.bounds().conf_int(), bounds.conf_int())
    assert "not bounds on the separable effect" in words(other.bounds())
    np.testing.assert_allclose(
        linear(data, treated=0).bounds().conf_int(), -bounds.conf_int()[::-1]
    )
    table = compare([other], rows=["bounds"], style="journal", digits=2)
    assert "({:.2f}, {:.2f})".format(*other.bounds().conf_int()) in str(table)


def test_a_binary_outcome_is_never_bounded_less_tightly_than_by_plain_trimming():
    data = trial(3000)
    results = linear(data.assign(Y=(data["Y"] > 2.5).where(data["D"] == 0) * 1.0))
    plain = results.other_estimands["estimate"]
    assert [results.bounds().lower, results.bounds().upper] == pytest.approx(
        plain[["sace_lower", "sace_upper"]].tolist()
    )
    assert "prediction" not in words(results.bounds())


@pytest.mark.parametrize(("width", "critical"), [(0, 1.959964), (1, 1.681477), (50, 1.644854)])
def test_the_interval_runs_from_two_sided_to_one_sided(width, critical):
    bounds = Estimate(
        np.array([0.0, 2 * width]), np.diag([1.0, 4.0]), np.empty((0, 2)), np.zeros((2, 2))
    )
    assert stats.norm.cdf(critical + width) - stats.norm.cdf(-critical) == pytest.approx(0.95)
    expected = [-critical, 2 * width + 2 * critical]
    np.testing.assert_allclose(imbens_manski_interval(bounds, 0.05), expected, rtol=1e-6)


def test_bounds_are_refused_where_they_would_be_wrong(clean):
    with pytest.raises(ValueError, match="needs design='randomized'"):
        clean.bounds()
    with pytest.raises(ValueError, match="0.1.0.*Refit"):
        load_results(FROZEN / "paper.pcse").bounds()


def test_an_older_trial_gets_the_plain_bounds():
    results = load_results(FROZEN_0_4_2 / "dropped-trial.pcse")
    assert results.bounds().lower == results.other_estimands.loc["sace_lower", "estimate"]
    assert "Survivors who were dropped" in words(results.bounds())


def test_the_win_probability_compares_every_pair():
    data = trial().assign(Y=lambda d: d["Y"].round(), weight=lambda d: 1 + d.index % 3)
    treated, control = (data.fillna({"Y": -99}).query(f"A == {arm}") for arm in (1, 0))
    wins = (np.sign(np.subtract.outer(treated["Y"].to_numpy(), control["Y"].to_numpy())) + 1) / 2
    row = linear(data).other_estimands.iloc[-1]
    assert (row.name, row["estimate"]) == ("win_probability", pytest.approx(wins.mean()))
    # DeLong's variance.
    variance = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    assert row["se"] == pytest.approx(np.sqrt(variance), rel=0.005)
    weighted = linear(data, weights="weight").other_estimands["estimate"].iloc[-1]
    assert weighted == pytest.approx(
        np.average(wins, weights=np.outer(treated["weight"], control["weight"]))
    )


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_dropped_survivors_still_win_against_the_dead():
    twins = trial().loc[np.arange(400).repeat(2)].reset_index(drop=True)
    gappy = twins.assign(Y=twins["Y"].mask((twins.index % 2 == 0) & (twins["A"] == 1)))
    whole, dropped = (linear(d, groups=d.index // 2).other_estimands for d in (twins, gappy))
    assert dropped["estimate"].iloc[-1] == pytest.approx(whole["estimate"].iloc[-1])
