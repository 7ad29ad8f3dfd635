"""The power of a planned trial, and of a study like a pilot."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from statsmodels.stats.power import TTestIndPower

from proxcse import WeakProxyWarning, load_results, power

from helpers import flat, model, quick, trial, warns

KNOWN = {"effect": 5, "sd": 20, "survival": (0.7, 0.8), "correlations": (0.6, 0.4, 0.5)}
FORMULA = "Y ~ A | W | Z"


@pytest.mark.parametrize("allocation", [0.5, 0.75])
def test_without_deaths_it_is_an_analysis_of_covariance(allocation):
    plan = power(300, **KNOWN | {"survival": 1}, allocation=allocation)
    explained = np.array([0.6, 0.4]) @ np.linalg.solve([[1, 0.5], [0.5, 1]], [0.6, 0.4])
    size = 5 / 20 / np.sqrt(1 - explained)
    expected = TTestIndPower().power(size, 300 * allocation, 0.05, 1 / allocation - 1)
    assert plan.power == pytest.approx(expected, abs=0.015)
    assert plan.n_ignoring == pytest.approx(300, rel=0.05)
    assert plan.weak_chance == 0


def test_the_standard_error_is_that_of_a_large_fit():
    data = trial(20_000).assign(Y=lambda d: d["Y"] - d["A"])
    alive = data[data["D"] == 0]
    known = {
        "sd": alive["Y"].std(),
        "survival": tuple(1 - data.groupby("A")["D"].mean()),
        "correlations": alive[["Y", "W", "Z"]].corr().to_numpy()[[0, 0, 1], [1, 2, 2]],
    }
    fitted = model(data, FORMULA, design="randomized").fit(comparator=False)
    planned = power(20_000, effect=0.1, selection=0.7, **known)
    assert planned.se == pytest.approx(fitted.bse["cse"], rel=0.04)


def test_the_size_is_the_least_that_has_the_power():
    plan = power(power=0.9, **KNOWN)
    assert power(plan.n - 1, **KNOWN).power < 0.9 <= plan.power
    assert power(power=0.9, **KNOWN | {"effect": 50, "sd": 200}).n == plan.n
    assert power(500, **KNOWN | {"effect": 0}).power == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize(
    "harder",
    [
        {"missing": 0.2},
        {"allocation": 0.75},
        {"survival": (0.5, 0.6)},
        {"alpha": 0.01},
        {"selection": (0.8, -0.3)},
        {"correlations": (0.6, 0.12, 0.15)},
    ],
)
def test_each_difficulty_needs_more_patients(harder):
    assert power(power=0.8, **KNOWN | harder).n > power(power=0.8, **KNOWN).n


def test_reversing_a_proxy_changes_nothing():
    reversed_w = power(400, **KNOWN | {"correlations": (-0.6, 0.4, -0.5)})
    assert reversed_w.power == pytest.approx(power(400, **KNOWN).power, abs=0.005)


def test_the_chance_of_weak_proxies_is_that_of_simulated_first_stages():
    rng = np.random.default_rng(0)
    w, noise = rng.standard_normal((2, 4000, 160))
    z = 0.24 * w + np.sqrt(1 - 0.24**2) * noise
    r = np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(w, z, strict=True)])
    plan = power(400, **KNOWN | {"correlations": (0.6, 0.2, 0.24)})
    assert plan.weak_chance == pytest.approx(np.mean(158 * r**2 / (1 - r**2) < 10), abs=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"correlations": (0.6, -0.4, 0.5)}, "either none or two are negative"),
        ({"correlations": (0.8, 0.2, 0.6)}, "W would have to correlate 1.55"),
        ({"correlations": (0.6, 0.4)}, "three numbers"),
        ({"survival": (70, 80)}, "shares above 0 and at most 1"),
        ({"sd": 0}, "sd must be a number above 0"),
        ({"missing": 1}, "missing must be a share"),
        ({"power": 0.8}, "Give two of n=, effect= and power=.* all three"),
        ({"n": None}, "Give two of .* only effect="),
        ({"n": None, "power": 80}, "power must be a number between"),
        ({"n": None, "power": 0.8, "effect": 0}, "No study of up to"),
        ({"n": 250.5}, "n must be a whole number"),
    ],
)
def test_what_cannot_be_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        power(**{"n": 500} | KNOWN | change)


def test_the_sentence_and_the_curve_say_what_was_found():
    plan = power(500, **KNOWN, missing=0.1)
    assert f"With 500 patients in all, the proximal analysis has {plan.power:.0%}" in flat(plan)
    assert "70% of controls and 80% of the treated survive" in plan.sentence
    assert "The 10% of survivors' outcomes" in plan.sentence
    sizes, powers = plan.plot(Figure().subplots()).lines[0].get_data()
    assert np.interp(500, sizes, powers) == pytest.approx(plan.power, abs=0.005)


@pytest.mark.parametrize("design", ["randomized", "observational"])
def test_a_pilot_predicts_a_larger_study_and_counts_those_it_dropped(design, tmp_path):
    def fit(n):
        data = trial(n).assign(Y=lambda d: d["Y"].mask(d.index % 5 == 0))
        with warns("dropped rows"):
            return model(data, FORMULA, design=design, missing="drop").fit("linear")

    fit(1500).save(tmp_path / "pilot")
    pilot = load_results(tmp_path / "pilot")
    assert pilot.power(1500, effect=0.2).se == pytest.approx(pilot.bse["cse"])
    assert pilot.power(9000, effect=0.2).se == pytest.approx(fit(9000).bse["cse"], rel=0.12)
    plan = pilot.power(power=0.8, effect=0.2)
    assert plan.se == pytest.approx(0.2 / 2.8016, rel=0.002)
    ratio = (pilot.comparator.bse["cse"] / pilot.bse["cse"]) ** 2
    assert plan.n_ignoring == pytest.approx(plan.n * ratio, rel=0.005)


def test_a_pilot_with_weak_proxies_says_so():
    with warns("weak proxies", WeakProxyWarning):
        pilot = quick(trial(300, z_slope=0.12, seed=1), FORMULA, design="randomized")
    with warns("weak pilot", WeakProxyWarning):
        plan = pilot.power(300, effect=1)
    assert plan.weak_chance > 0.5
    assert "proxies were weak" in plan.sentence


def test_a_pilot_says_when_the_reported_interval_may_have_less_power():
    pilot = quick(trial(400), FORMULA, design="randomized")
    f = pilot.diagnostics.proxy_strength["first_stage_f"].min()
    assert f"F will be about {1 + (f - 1) / 4:.0f}, and below 50" in flat(
        pilot.power(100, effect=1)
    )
    assert "Wald" not in flat(pilot.power(1000, effect=1))
