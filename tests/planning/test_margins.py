"""Power at a margin, and the effect that a study can detect."""

import pytest
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.stats.power import NormalIndPower, TTestIndPower

from proxcse import power

from helpers import flat, quick, trial

KNOWN = {"sd": 20, "survival": (0.7, 0.8), "correlations": (0.6, 0.4, 0.5)}
MARGIN = {"null": -5, "alternative": "greater", "alpha": 0.025}
WEAK = KNOWN | {"correlations": (0.6, 0.12, 0.15)}


@pytest.fixture(scope="module")
def pilot():
    return quick(trial(), "Y ~ A | W | Z", design="randomized")


@pytest.mark.parametrize(("alternative", "null"), [("greater", -3), ("less", 5)])
def test_without_deaths_it_is_a_one_sided_analysis_of_covariance(alternative, null):
    plan = power(300, effect=1, null=null, alternative=alternative, **KNOWN | {"survival": 1})
    # W and Z explain 0.28 / 0.75 of the variance.
    size = 4 / 20 / (1 - 0.28 / 0.75) ** 0.5
    expected = TTestIndPower().power(size, 150, 0.05, alternative="larger")
    assert plan.power == pytest.approx(expected, abs=0.015)
    assert plan.n_ignoring == pytest.approx(300, rel=0.05)


def test_the_two_sides_add_up_to_the_two_sided_test_with_weak_proxies():
    sides = [
        power(500, effect=-4, null=-5, alternative=side, alpha=0.025, **WEAK).power
        for side in ("greater", "less")
    ]
    assert sides[0] > sides[1] > 0
    assert sum(sides) == pytest.approx(power(500, effect=1, **WEAK).power)


def test_the_size_for_a_margin_is_the_least_that_has_the_power():
    plan = power(power=0.9, effect=1, missing=0.1, **MARGIN, **KNOWN)
    assert power(plan.n - 1, effect=1, missing=0.1, **MARGIN, **KNOWN).power < 0.9 <= plan.power


@pytest.mark.parametrize(("alternative", "side"), [("two-sided", 1), ("greater", 1), ("less", -1)])
def test_the_detectable_effect_is_the_nearest_that_has_the_power(alternative, side):
    given = KNOWN | {"n": 800, "null": 2, "alternative": alternative}
    plan = power(power=0.8, **given)
    assert side * (plan.effect - 2) > 0
    assert power(effect=plan.effect - side * 0.001, **given).power < 0.8 <= plan.power
    assert f"Detectable effect {plan.effect:.2f}" in flat(plan)
    assert f"between 2 and {plan.effect:.2f} gives less power" in plan.sentence


def test_a_pilot_has_the_power_of_a_z_test(pilot):
    margin = {"null": 0.3, "alternative": "less"}
    plan = pilot.power(900, effect=0.1, **margin)
    expected = NormalIndPower().power(-0.2 / plan.se, 1, 0.05, ratio=0, alternative="smaller")
    assert plan.power == pytest.approx(expected)
    assert pilot.power(power=expected - 1e-9, effect=0.1, **margin).n == 900
    n_errors = stats.norm.ppf(0.95) + stats.norm.ppf(0.8)
    assert pilot.power(900, power=0.8, **margin).effect == pytest.approx(0.3 - n_errors * plan.se)


def test_the_words_name_the_margin_the_side_and_the_level():
    plan = power(500, effect=0, **MARGIN, **KNOWN)
    assert "effect is greater than -5 when it is truly 0, in a one-sided test at" in plan.sentence
    assert "2.5% level. That test asks whether the lower limit of the two-sided 95%" in flat(plan)
    assert "greater than -5" in plan.plot(Figure().subplots()).get_title()
    less = power(500, effect=0, null=5, alternative="less", **KNOWN)
    assert "upper limit of the two-sided 90% interval is below 5." in less.sentence
    assert "differs from 5 when" in power(500, effect=0, null=5, **KNOWN).sentence


def test_on_the_margin_or_beyond_it_a_rejection_is_not_called_power():
    on, beyond = (power(500, effect=effect, **MARGIN, **KNOWN) for effect in (-5, -10))
    assert on.power == pytest.approx(0.025, abs=0.005)
    assert beyond.power < 0.001
    for plan in (on, beyond):
        assert "wrongly finding" in plan.sentence
        assert "Chance of a false finding" in flat(plan)
        assert "ignored" not in flat(plan)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"power": 0.8, "effect": -6}, "greater than -5, since effect=-6 is not"),
        ({"power": 0.8, "effect": -5}, "since effect=-5 is not"),
        ({"power": 0.8, "effect": 0, "alternative": "less"}, "less than -5, since"),
        ({"power": 0.8}, "only power="),
        ({"n": 500, "effect": 0, "alpha": 0.95}, "one-sided level"),
        ({"n": 500, "effect": 0, "alternative": "larger"}, "alternative must be one of"),
        ({"n": 500, "effect": 0, "null": None}, "null must be a finite number"),
        ({"n": 300, "power": 0.8} | WEAK, "too often unbounded"),
    ],
)
def test_what_cannot_be_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        power(**KNOWN | MARGIN | given)


def test_a_binary_pilot_refuses_a_risk_outside_zero_and_one():
    data = trial().assign(Y=lambda d: (d["Y"] > 0).astype(float).mask(d["D"] == 1))
    pilot = quick(data, "Y ~ A | W | Z", design="randomized")
    pilot.remove_data()
    room = 1 - pilot.params["psi_0"]
    assert pilot.power(500, effect=room - 0.01, null=-0.1, alternative="greater").power > 0.9
    with pytest.raises(ValueError, match=r"binary.* an effect of"):
        pilot.power(power=0.8, effect=room + 0.01)
    with pytest.raises(ValueError, match=r"a null of -5 .* five percentage points"):
        pilot.power(500, effect=0, **MARGIN)
    with pytest.raises(ValueError, match=r"the detectable effect .* larger n="):
        pilot.power(20, power=0.9)
