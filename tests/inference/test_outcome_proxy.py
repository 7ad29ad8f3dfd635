"""Doubting W: its sensitivity analysis, and each of several alone."""

import numpy as np
import pytest

from proxcse import MisspecificationWarning, load_results

from helpers import model, quick, trial, warns

FORMULA = "Y ~ A | W | Z | X"


@pytest.mark.parametrize(("a_d", "weighted"), [(0, True), (1, False)])
@pytest.mark.parametrize(("design", "tolerance"), [("randomized", 1e-8), ("observational", 2e-3)])
def test_the_curve_is_a_refit_with_the_treated_w_shifted_back(design, tolerance, a_d, weighted):
    data = trial(900).assign(w=lambda d: 1 + d.index % 3, site=lambda d: d.index // 9)
    options = {"design": design, "a_d": a_d} | (
        {"weights": "w", "groups": "site"} if weighted else {}
    )
    table = quick(data, FORMULA, **options).sensitivity("outcome_proxy", [-0.2, 0.3]).table
    for value, row in table.iterrows():
        refit = quick(data.assign(W=data["W"] - value * data["A"]), FORMULA, **options)
        assert row["estimate"] == pytest.approx(refit.params["cse"], abs=tolerance)
        assert row["se"] == pytest.approx(refit.bse["cse"], abs=tolerance, rel=1e-3 * weighted)


@pytest.mark.parametrize("backend", ["pmmr", "minimax", "pmmr-paper"])
def test_every_backend_has_the_curve_in_the_units_of_w(backend, tmp_path):
    data = trial(400).assign(W=lambda d: 10 * d["W"])
    options = {"n_repeats": 1} if backend == "pmmr-paper" else {}
    fitted = model(data, FORMULA, design="randomized").fit(backend, comparator=False, **options)
    fitted.save(tmp_path / "fit")
    results = load_results(tmp_path / "fit")
    found = results.sensitivity("outcome_proxy", [0, 1])
    assert found.table["estimate"].iloc[0] == pytest.approx(results.params["cse"])
    assert np.diff(found.table["estimate"])[0] == pytest.approx(0.1, rel=0.3)
    means = data[data["D"] == 0].groupby("A")["W"].mean()
    assert found.benchmark == pytest.approx(means[1] - means[0])
    limits = results.sensitivity("outcome_proxy", found.tipping_point).table
    assert limits["lower"].iloc[0] == pytest.approx(0, abs=1e-8)
    assert f"{abs(found.tipping_point):.3g}" in found.sentence
    assert " ".join(found.sentence.split()) in " ".join(results.report().as_text().split())


def with_two_w(shift, second_cause=False):
    data = trial(1500)
    v, *noise = np.random.default_rng(1).standard_normal((3, 1500))
    other = v if second_cause else data["U"]
    shifted = data["W"] + shift * data["A"] * (1 - data["D"])
    return data.assign(
        W=shifted, W2=other + noise[0] * 0.7, Z2=other + noise[1], Y=data["Y"] + other
    )


@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning")
@pytest.mark.parametrize("z", ["Z", "Z + Z2"])
def test_each_w_alone_is_its_own_fit_and_an_invalid_one_is_warned_of(z):
    data = with_two_w(0.5)
    with warns("W disagree", MisspecificationWarning, match=r"columns of W \(W, W2\)"):
        results = model(data, f"Y ~ A | W + W2 | {z} | X").fit(comparator=False)
    table = results.agreement.table
    assert table.loc[["W: W", "W: W2"], "flagged"].all()
    alone = quick(data, f"Y ~ A | W2 | {z} | X")
    assert table.loc["W: W2", "estimate"] == pytest.approx(alone.params["cse"])
    assert len(results.sensitivity("outcome_proxy", of="W2").table) > 1


@pytest.mark.parametrize("second_cause", [False, True])
def test_valid_w_are_not_flagged_even_if_each_alone_is_too_few(second_cause):
    data = with_two_w(0.0, second_cause)
    results = model(data, "Y ~ A | W + W2 | Z + Z2 | X").fit(comparator=False)
    assert not results.agreement.table.loc[["W: W", "W: W2"], "flagged"].any()
