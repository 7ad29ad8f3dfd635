"""What a table says of its own rows, and values that are not all of one thing."""

import warnings

import numpy as np
import pandas as pd
import pytest

from proxcse import landmark

N = 40


def rows(day, values, **marks):
    return pd.DataFrame({"id": range(N), "day": day, "value": values} | marks)


RNG = np.random.default_rng(0)
FIRST, LAST = RNG.normal(50, 10, (2, N))
PATIENTS = pd.DataFrame({"id": range(N), "end": 200, "died": 0})


def read(*parts, patients=PATIENTS, **options):
    names = {"id": "id", "time": "day", "followup": "end", "status": "died", "outcome": "value"}
    names |= {"at": 100, "window": 10, "baseline": ["value"]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = landmark(pd.concat(parts), patients=patients, **names | options)
    return table.to_numpy()[:, :2].T.tolist(), {each.message.code for each in caught}


RIGHT = [FIRST.tolist(), LAST.tolist()]


@pytest.mark.parametrize("column", ["DTYPE", "dtype"])
@pytest.mark.parametrize("code", ["locf", "WC", "INTERP", "SPONSOR'S OWN"])
@pytest.mark.parametrize("measured", [None, "", "Observed"])
def test_a_derived_row_is_no_measurement(column, code, measured):
    real = [rows(0, FIRST, **{column: measured}), rows(95, LAST, **{column: measured})]
    assert read(*real, rows(100, 0.0, **{column: code})) == (RIGHT, {"imputed rows"})


def test_a_row_that_calls_itself_observed_counts_beside_blanks():
    assert read(rows(0, FIRST), rows(100, LAST, DTYPE="Observed")) == (RIGHT, set())


@pytest.mark.parametrize("other", ["Type 1", None])
def test_a_type_of_diabetes_is_no_mark(other):
    kind = np.where(np.arange(N) % 3, "Type 2", other)
    assert read(rows(0, FIRST, dtype=kind), rows(100, LAST, dtype=kind)) == (RIGHT, set())


def test_a_mean_of_measurements_is_one():
    assert read(rows(0, FIRST), rows(100, LAST, DTYPE="AVERAGE")) == (RIGHT, set())


def test_an_imputed_row_gives_no_baseline_and_shows_nobody_alive():
    visits = [rows(0, FIRST, code="y"), rows(0, 1.0, code="x", DTYPE="WC")]
    visits.append(rows(100, 0.0, code="done", DTYPE="PHANTOM"))
    options = {"parameter": ("code", "value"), "outcome": "y", "baseline": ["x"], "at": 100}
    names = {"id": "id", "time": "day", "followup": "end", "status": "died", "window": 10}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = landmark(pd.concat(visits), patients=PATIENTS.assign(end=30), **names | options)
    assert table.isna().all(axis=None)


@pytest.mark.parametrize("spelt", [str.upper, str.lower])
def test_flags_choose_among_rows(spelt):
    baseline, analysed = ({spelt(name): spelt("Y")} for name in ("ABLFL", "ANL01FL"))
    flagged = [rows(-7, FIRST, **baseline), rows(108, LAST, **analysed)]
    others = [rows(0, FIRST + 1), rows(100, LAST + 1), rows(108, LAST + 2)]
    assert read(*flagged, *others) == (RIGHT, set())


SOME = np.arange(N) % 5 > 0
FLAGS = np.where(SOME, "Y", "")


@pytest.mark.parametrize(
    ("day", "marks", "codes"),
    [
        (1, {}, set()),
        (np.nan, {"DTYPE": "AVERAGE"}, set()),
        (-3, {"DTYPE": "LOV"}, set()),
        (8, {}, {"baseline after the start"}),
    ],
)
def test_the_flagged_row_is_the_baseline_whatever_its_time(day, marks, codes):
    visits = [rows(-1, FIRST + 9), rows(day, FIRST, ABLFL="Y", **marks), rows(100, LAST)]
    assert read(*visits) == (RIGHT, codes)
    assert read(*visits[1:], window=99)[0] == RIGHT


def test_a_baseline_is_no_outcome_and_is_only_one():
    assert np.isnan(read(rows(1, FIRST, ABLFL="Y"), window=99)[0][1]).all()
    with pytest.raises(ValueError, match="ABLFL marks several.*BASETYPE"):
        read(rows(0, FIRST, ABLFL="Y"), rows(50, LAST, ABLFL="Y"), rows(100, LAST))


def test_a_row_without_its_flag_does_not_count():
    found, codes = read(rows(0, FIRST, ABLFL=FLAGS), rows(100, LAST, ANL01FL=FLAGS))
    np.testing.assert_array_equal(found, np.where(SOME, RIGHT, np.nan))
    assert codes == {"unflagged rows"}
    visits = [rows(0, FIRST), rows(50, FIRST, ANL01FL=FLAGS), rows(100, LAST, ANL01FL="Y")]
    found, codes = read(*visits, history="value")
    np.testing.assert_array_equal(found, [FIRST, np.where(SOME, FIRST, np.nan)])
    assert codes == {"unflagged rows"}


def test_a_flag_says_nothing_of_a_parameter_that_it_never_marks():
    visits = [rows(0, FIRST, code="y"), rows(100, LAST, code="y")]
    visits.append(rows(100, 0.0, code="x", ANL01FL="Y", ABLFL=""))
    options = {"parameter": ("code", "value"), "outcome": "y", "baseline": ["y"]}
    assert read(*visits, **options) == (RIGHT, {"outcome without flags"})


def test_a_flag_of_another_analysis_is_refused():
    with pytest.raises(ValueError, match=r"another analysis.*drop\(columns='anl01fl'\)"):
        read(rows(0, FIRST), rows(100, LAST), rows(150, LAST, anl01fl="Y"))


@pytest.mark.parametrize("column", ["paramcd", "measurement_concept_id", "AVALU"])
def test_values_that_a_standard_says_are_mixed_are_refused(column):
    with pytest.raises(ValueError, match=f"'value' mixes .*{column}"):
        read(rows(0, FIRST, **{column: "a"}), rows(100, LAST, **{column: "b"}))


@pytest.mark.parametrize(
    ("name", "column", "codes"),
    [
        ("value", "unit", {"mixed values"}),
        ("mass", "Mass_units", {"mixed values"}),
        ("mass", "AVALU", {"mixed values"}),
        ("mass", "unit", set()),
        ("value", "mass_unit", set()),
    ],
)
def test_a_column_that_is_named_as_their_unit_shows_a_mixture(name, column, codes):
    def found(other):
        units = {column: np.where(SOME, "kg", other)}
        visits = pd.concat([rows(0, FIRST, **units), rows(100, LAST, **units)])
        return read(visits.rename(columns={"value": name}), outcome=name, baseline=[name])[1]

    assert found("lb") == codes
    assert found("KG") == found("") == set()


def test_units_belong_to_the_parameters_and_not_to_another_column():
    visits = [
        rows(day, values, code=code, PARAM=code, AVALU=unit, ecog=day // 50)
        for day, values in ((0, FIRST), (50, FIRST), (100, LAST))
        for code, unit in (("y", "points"), ("weight", np.where(np.arange(N) % 9, "kg", "lb")))
    ]
    options = {"parameter": ("code", "value"), "outcome": "y", "history": "ecog"}
    assert not read(*visits, baseline=["y"], **options)[1]
    with pytest.raises(ValueError, match="'weight' mixes the units"):
        read(*visits, baseline=["weight"], **options)


def test_a_column_of_one_name_may_be_two_things():
    patients = PATIENTS.rename(columns={"end": "value"})
    visits = [rows(0, FIRST, code="y"), rows(100, LAST, code="y")]
    options = {"parameter": ("code", "value"), "outcome": "y", "baseline": ["y"]}
    assert read(*visits, patients=patients, followup="value", **options) == (RIGHT, set())
