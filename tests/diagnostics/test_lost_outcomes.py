"""The warning that the hidden cause may decide whose outcome is missing."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from proxcse import MissingDataWarning, ProxCSE, load_results
from proxcse.results import record_of

from helpers import flat

CODE = "lost by the hidden cause"
OPENING = "The hidden cause may decide"
EFFECT = 0.4


def study(cause="U", slopes=(1.5, -1.5), n=2000, seed=0):
    rng = np.random.default_rng(seed)
    x, u, *noise = rng.standard_normal((8, n))
    data = pd.DataFrame(u[:, None] + np.transpose(noise), columns=["W", "W2", "Z", "Z2", "Y", "V"])
    data = data.assign(U=u, X=x, A=rng.integers(2, size=n), D=rng.random(n) < expit(-2 - u))
    data["Y"] += EFFECT * data["A"]
    lost = rng.random(n) < expit(np.take(slopes, data["A"]) * data[cause] - 1)
    return data.assign(Y=data["Y"].mask(lost | data["D"]), site=np.arange(n) % 50)


def fitted(build):
    """Return a model's fit, and the warning if there is one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = build().fit(comparator=False, n_imputations=2)
    own = [each.message for each in caught if getattr(each.message, "code", None) == CODE]
    return results, own[0] if own else None


def fit(data, formula="Y ~ A | W | Z | X", design="randomized", **options):
    return fitted(lambda: ProxCSE.from_formula(formula, data, "D", design=design, **options))


def stated_effect(warning):
    return float(re.search(r"the effect is about (\S+)", str(warning))[1])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"a_d": 1, "design": "observational", "groups": "site"},
        {"formula": "Y ~ A | W + W2 | I(-Z) + Z2 | X", "weights": 1 + np.arange(2000) % 3},
    ],
)
def test_the_warning_gives_the_effect_that_imputing_misses(options):
    results, warning = fit(study(), **options)
    assert isinstance(warning, MissingDataWarning)
    assert abs(stated_effect(warning) - EFFECT) < 2 * results.bse["cse"]
    assert stated_effect(warning) < results.params["cse"] - results.bse["cse"]
    assert re.search(r"lower under A = 1 and \S+ higher under A = 0", str(warning))


def test_the_shift_is_the_outcome_bridge_less_the_regression():
    data = study(slopes=(0.0, -1.5), n=10_000).query("not D")
    data["Y"] = data["Y"].fillna(data["V"].where(data["A"] == 0))
    data = data.assign(one=1.0)
    seen, lost = data.dropna(), data[data["Y"].isna()]

    def predicted(inputs, instruments):
        moments = seen[instruments].T @ seen[[*inputs, "Y"]]
        return lost[inputs].mean() @ np.linalg.solve(moments[inputs], moments["Y"])

    both = ["one", "A", "W", "Z"]
    expected = predicted(["one", "A", "W"], ["one", "A", "Z"]) - predicted(both, both)
    table = record_of(fit(data, "Y ~ A | W | Z")[0]).analysis.tables("losses")[0]
    assert table["shifts"] == pytest.approx({"0": 0.0, "1": expected}, rel=0.1)


@pytest.mark.parametrize("cause", ["W", "Z", "X"])
def test_losses_at_random_seldom_draw_the_warning(cause):
    # The test's level is 1%, so two alarms in four studies would be far too many.
    assert sum(fit(study(cause, n=800, seed=seed))[1] is not None for seed in range(4)) < 2


def test_losses_that_are_alike_in_both_arms_draw_no_warning():
    assert fit(study(slopes=(-1.5, -1.5)))[1] is None


def test_losses_that_cannot_move_the_effect_draw_no_warning():
    data = study()
    assert fit(data.assign(Y=data["Y"] - data["U"]))[1] is None


def test_an_auxiliary_column_or_an_earlier_visit_may_explain_the_losses():
    data = study("V").assign(id=np.arange(2000))
    assert fit(data)[1] is not None
    assert fit(data, auxiliary=["V"])[1] is None
    visits = pd.concat([data.assign(day=1, Y=data["V"]), data.assign(day=2).dropna()])
    patients = data.drop(columns="Y").assign(end=np.where(data["D"], 1.5, 3))
    options = {"at": [2], "window": 0, "id": "id", "time": "day", "followup": "end", "status": "D"}
    over_time = fitted(
        lambda: ProxCSE.from_visits(
            "Y ~ A | W | Z | X", visits[["id", "day", "Y"]], patients=patients, **options
        )
    )
    assert over_time[1] is None


def test_the_note_is_in_the_summary_and_the_report_of_saved_results():
    results, _ = fit(study())
    results.remove_data()
    buffer = io.BytesIO()
    results.save(buffer)
    loaded = load_results(buffer)
    summary, report = flat(loaded), flat(loaded.report())
    assert OPENING in summary
    assert "missing='drop'" in summary
    assert OPENING in report
