"""An assumption for each patient who leaves, and what the output says of it."""

import numpy as np
import pandas as pd
import pytest

from proxcse import load_results
from proxcse.imputation.reference_based import AT_RANDOM, COPY, INCREMENTS, JUMP

from helpers import DAYS, flat, visit_model, visit_study

pytestmark = pytest.mark.filterwarnings(
    "ignore:Imputing:proxcse.MissingDataWarning", "ignore::proxcse.UnstableFitWarning"
)

VISITS = visit_study(200, leaving=0.6, missing=0.1)
QUICK = {"comparator": False, "n_imputations": 2}
LAST = VISITS.groupby("id")["day"].transform("max")


def had_stopped(day):
    return (day - 20 > LAST) & ~(VISITS["died"] & (VISITS["end"] <= day))


IS_NEEDED = (VISITS["arm"] == 1) & np.any([had_stopped(day) for day in DAYS], axis=0)


def test_a_constant_column_equals_its_phrase_and_may_be_blank_where_unused():
    sparse = pd.Series(" copy increments  in reference ", VISITS.index).where(IS_NEEDED, "")
    visits = VISITS.assign(whole=INCREMENTS, sparse=sparse)
    phrase, *columns, other = (
        visit_model(visits, at=365, leavers=each) for each in (INCREMENTS, "whole", "sparse", JUMP)
    )
    expected = phrase.fit("linear", **QUICK)
    assert "imputed by copy increments in reference (Carpenter" in flat(expected.report())
    assert columns[0].fit("linear", **QUICK).params.equals(expected.params)
    first, *same, differing = (
        each._data.outcomes[0].times[0].prepared.study.landmark.source
        for each in (phrase, *columns, other)
    )
    assert same == [first, first] != [first, differing]


def test_the_output_counts_each_assumption_by_arm_and_time(tmp_path):
    visits = VISITS.assign(why=np.array([AT_RANDOM, JUMP, COPY])[VISITS["id"] % 3])
    model = visit_model(visits, at=DAYS[1:], leavers="why")
    given = visits["why"].where(IS_NEEDED, AT_RANDOM).groupby(visits["id"]).first()
    assert model._data.leavers.tolist() == given.tolist()
    model.fit("linear", **QUICK).save(tmp_path / "over")
    over = load_results(tmp_path / "over").remove_data()
    summary, report = flat(over), flat(over.report())
    for day in DAYS[1:]:
        stopped = visits[had_stopped(day) & (visits["day"] == 0)]
        counts = stopped.query("arm == 1")["why"].value_counts()
        rows = f"{day} arm = 1 {counts[AT_RANDOM]} {counts[JUMP]} {counts[COPY]}"
        rows += f" arm = 0 {(stopped['arm'] == 0).sum()} 0 0"
        assert rows in summary
        assert rows in report
    assert f"jump to reference for {counts[JUMP]}," in flat(over[365])
    assert "by jump to reference or copy reference (Carpenter" in report
    assert "leavers='why'" in report
    assert "increments" not in report


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (np.where(VISITS["id"] == 3, "J2R", JUMP), "'why' holds 'J2R'.*'copy increments in ref"),
        (VISITS["died"], "'why' holds False, True"),
        (np.where(LAST < 50, None, JUMP), r"'why' is blank for \d+ treated.*fillna\('at random'\)"),
        (np.where(VISITS["day"] > 0, JUMP, COPY), "'why' changes within patient"),
    ],
)
def test_an_unclear_assumption_is_refused(column, message):
    with pytest.raises(ValueError, match=message):
        visit_model(VISITS.assign(why=column), leavers="why")
