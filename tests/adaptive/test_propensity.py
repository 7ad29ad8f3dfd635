"""The sparse propensity score among the search's candidates."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from proxcse.adaptive.terms.scales import PROPENSITY
from proxcse.adaptive.terms.selection import choose_terms

from helpers import model

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.UnstableFitWarning")


def treated_by(slopes, n=2500):
    """Return a study with an effect of 1, whose outcome turns where treatment becomes likely."""
    rng = np.random.default_rng(0)
    u, w, z, noise, *x = rng.standard_normal((24, n))
    score = np.asarray(slopes) @ x[: len(slopes)]
    arm = 1 * (rng.random(n) < expit(np.clip(2 * score, -2.5, 2.5) + u / 2))
    y = arm + u + 1.5 * np.tanh(2 * score) - 2 * x[0] + 2 * x[5] + noise / 2
    columns = {"Y": y, "A": arm, "D": rng.random(n) < 0.2, "W": u + w / 2, "Z": u + z / 2}
    return pd.DataFrame(columns | {f"X0_{j}": each for j, each in enumerate(x)})


def score_of(data, **options):
    selection = choose_terms(model(data, "Y ~ A | W | Z | X0", **options)._data.sample)
    slopes = selection.sums.get(PROPENSITY, {})
    return {selection.columns.names[j].code: slope for j, slope in slopes.items()}


def test_the_score_holds_the_covariates_that_set_the_treatment():
    score = score_of(treated_by([1, -1, 1]))
    leading = sorted(score, key=lambda name: -abs(score[name]))[:3]
    assert sorted(leading) == ["X0_0", "X0_1", "X0_2"]
    assert len(score) <= 4
    assert score["X0_1"] / score["X0_0"] == pytest.approx(-1, abs=0.2)


def test_no_score_is_offered_for_one_covariate_or_in_a_trial():
    assert not score_of(treated_by([1]))
    assert not score_of(treated_by([1, -1, 1]), design="randomized")


def test_a_curve_in_the_score_is_found_and_removes_the_bias():
    results = model(treated_by([1, -1, 1]), "Y ~ A | W | Z | X0").fit(comparator=False)
    assert any("propensity" in name for name in results.diagnostics.chosen_terms.index)
    assert abs(results.params["cse"] - 1) < 2.5 * results.bse["cse"]
