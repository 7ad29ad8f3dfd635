"""A second hidden cause, binary proxies, a constant outcome, and the total bias."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from proxcse import MisspecificationWarning, UnstableFitWarning, WeakProxyWarning, load_results

from helpers import codes, flat, model, quick, trial, warns

ITEMS = "Y ~ A | W + W2 | Z + Z2"


def two_causes(seed, on_arm=0.8, measured="v", z_on_arm=0.0, n=1500):
    """The second pair of proxies measures one of the causes weakly."""
    rng = np.random.default_rng(seed)
    u, v, *noise = rng.standard_normal((7, n))
    second = 0.2 * (v if measured == "v" else u)
    proxies = {"W": u + noise[0] / 2, "Z": u + noise[1] / 2}
    proxies |= {"W2": second + noise[2], "Z2": second + noise[3]}
    arm = 1 * (rng.random(n) < expit(u / 2 + on_arm * v + z_on_arm * proxies["Z2"]))
    y = arm + u + v + noise[4] / 2
    return pd.DataFrame({"Y": y, "A": arm, "D": rng.random(n) < 0.2} | proxies)


def warned_of(data, formula=ITEMS, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        quick(data, formula, **options)
    return {getattr(each.message, "code", None) for each in caught}


@pytest.mark.parametrize(
    ("options", "fewest", "most"),
    [
        ({"on_arm": 1.2}, 9, 10),
        ({"on_arm": 0.0}, 0, 4),
        ({"on_arm": 0.0, "measured": "u"}, 0, 1),
        ({"on_arm": 0.0, "measured": "u", "z_on_arm": 1.0}, 0, 1),
    ],
    ids=["unbalanced", "balanced", "items of one cause", "an item acts on the arm"],
)
def test_only_an_unbalanced_second_cause_is_warned_of(options, fewest, most):
    count = sum("further cause" in warned_of(two_causes(seed, **options)) for seed in range(10))
    assert fewest <= count <= most


def test_the_second_cause_survives_mixing_imputation_and_saving(tmp_path):
    data = two_causes(0, on_arm=1.2)
    data = data.assign(W2=data["W2"] + data["W"], Z=data["Z"] - 2 * data["Z2"])
    data["Y"] = data["Y"].mask(data.index % 10 == 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        built = model(data, ITEMS, missing="impute", groups=data.index // 5)
    with pytest.warns(Warning) as caught:
        built.fit("linear", n_imputations=3).save(tmp_path / "fit")
    assert (WeakProxyWarning, "further cause") in [(w.category, w.message.code) for w in caught]
    assert flat(load_results(tmp_path / "fit")).count("A second hidden cause") == 1


def test_a_lone_binary_proxy_gets_a_note():
    data = trial(1500)
    binary = quick(data.assign(W=data["W"] > 0), "Y ~ A | W | Z | X")
    assert "binary proxies" in codes(binary)
    assert "two values (W)" in flat(binary)
    assert "binary proxies" not in codes(quick(data, "Y ~ A | W | Z | X"))


@pytest.mark.parametrize("a_d", [0, 1])
def test_an_arm_with_one_outcome_is_warned_of(a_d):
    data = trial(400)
    data["Y"] = (data["Y"] > 1.5) * data["A"] * 1.0
    count = len(data.query("A == 0 and D == 0"))
    with warns(
        "constant outcome",
        UnstableFitWarning,
        match=f"Y is 0 for all {count} survivors under A = 0",
    ):
        quick(data, "Y ~ A | W | Z | X", design="randomized", a_d=a_d)
    assert "constant outcome" not in warned_of(trial(400), "Y ~ A | W | Z | X")


def two_squares(second):
    """Each square confounds, and ``second`` is the sign of the second one's bias."""
    rng = np.random.default_rng(0)
    u, a, b, w, z, noise = rng.standard_normal((6, 4000))
    arm = 1 * (rng.random(4000) < expit(0.3 * u + 0.3 * (a**2 + b**2 - 2)))
    y = arm + u + 0.5 * (a**2 + second * b**2) + noise
    columns = {"W": u + w / 2, "Z": u + z / 2, "a": a, "b": b}
    return pd.DataFrame({"Y": y, "A": arm, "D": rng.random(4000) < 0.2} | columns)


def test_the_warning_gives_the_total_bias_of_several_terms():
    data = two_squares(1)
    with warns("confounding term", MisspecificationWarning, match=r"\^2 and \d other") as caught:
        biased = quick(data, "Y ~ A | W | Z | a + b")
    (text,) = map(str, caught)
    mended = quick(data, "Y ~ A | W | Z | a + b + I(a**2) + I(b**2)")
    stated = float(re.search(r"by about (\S+),", text)[1])
    assert stated == pytest.approx(biased.params["cse"] - mended.params["cse"], rel=0.15)


def test_biases_that_cancel_draw_no_warning():
    assert "confounding term" not in warned_of(two_squares(-1), "Y ~ A | W | Z | a + b")
