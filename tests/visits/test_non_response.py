"""Terms that handle their own gaps, in a model of the visits."""

import numpy as np
import pytest

from proxcse import landmark

from helpers import TABLES, assert_same, flat, quick, visit_model, visit_study

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning", "ignore:.*(Unstable fit|Misspecified)"
)

LOSSY = visit_study(200, leaving=0.6, missing=0.1)
GAPS = LOSSY.assign(qol=LOSSY["qol"].mask((LOSSY["day"] == 0) & (LOSSY["id"] % 9 == 0)))


@pytest.mark.parametrize(
    "formula",
    [
        "I(qol.fillna(0) > 60) ~ arm | qol_0 | z",
        "I(qol.notna()) ~ arm | qol_0 | z",
        "np.where(np.isnan(qol), qol_0, qol) ~ arm | qol_0 | z | 1 | hb_1.fillna(0) + hb_1.isna()",
    ],
)
def test_if_nobody_leaves_the_rule_gives_the_fit_of_the_landmark(formula):
    visits = visit_study(200, missing=0.15)
    table = landmark(
        visits, **TABLES, at=365, outcome="qol", baseline=["arm", "qol", "z"], history="hb"
    )
    found = visit_model(visits, formula, at=365).fit("linear", comparator=False)[365]
    assert_same(found, quick(table, formula, "event", design="randomized"))


def test_leavers_who_are_imputed_to_survive_count_by_the_rule():
    formula = "I(qol.fillna(0) > 60) ~ arm | qol_0.fillna(50) | z"
    over = visit_model(GAPS, formula, at=365).fit("linear", comparator=False, n_imputations=3)
    last = GAPS[GAPS["day"] > 300]
    responds = np.isin(np.arange(200), last["id"][last["qol"] > 60])
    fits = over[365]._record.analysis.fits
    assert len({each.units.alive.sum() for each in fits}) > 1
    for each in fits:
        np.testing.assert_array_equal(each.units.outcome, responds & each.units.alive)
    assert over.summary_frame()["observed"][365] == np.sum(~last["died"] | (last["end"] > 365))
    for text in (flat(over), flat(over.report())):
        assert "own rule gives the outcome" in text
        assert "outcome was imputed" not in text


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("qol.fillna(qol_0) ~ arm | qol_0 | z", {}, "still missing for .* who lack 'qol', 'qol_0'"),
        ("I(qol - qol_0) ~ arm | qol_0.fillna(50) | z", {}, "gaps of 'qol_0' at baseline, but"),
        ("qol.fillna(0) ~ arm | qol_0 | z", {"leavers": "copy reference"}, "none is imputed by"),
    ],
)
def test_a_rule_that_cannot_be_followed_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        visit_model(GAPS, formula, **options)
