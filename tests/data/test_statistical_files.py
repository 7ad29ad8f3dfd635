"""Frames as pandas reads them from the files of SAS, Stata and SPSS."""

import numpy as np
import pandas as pd
import pytest

from proxcse import datasets, landmark

from helpers import FORMULA, assert_same, codes, flat, model, quick, warns

pyreadstat = pytest.importorskip("pyreadstat")

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning", "ignore:The default value of 'encoding' in read_sas"
)

FORMATS = ("xpt", "dta", "sav")


@pytest.fixture
def through(tmp_path):
    """Return a function that writes a frame to a file, and reads it back."""

    def write_and_read(frame, kind, labels=None, **options):
        path = tmp_path / f"trial.{kind}"
        if kind == "xpt":
            pyreadstat.write_xport(frame, path, file_format_version=5)
            return pd.read_sas(path)
        write, read = {
            "dta": (pyreadstat.write_dta, pd.read_stata),
            "sav": (pyreadstat.write_sav, pd.read_spss),
        }[kind]
        write(frame, path, variable_value_labels=labels)
        return read(path, **options)

    return write_and_read


@pytest.mark.parametrize("kind", FORMATS)
def test_a_trial_with_text_zeros_and_blanks(data, through, kind):
    data = data.assign(
        A=np.where(data["A"], "drug", "placebo"),
        sex=np.resize(["f", "m", "m", "f", "m", "f", ""], len(data)),
        site=[f"s{row // 5}" if row else "" for row in data.index],
        flag=1.0 * (data["X0_2"] > 0),
        wt=1.0 * (data.index % 9),
    )
    formula = FORMULA + " + sex + I(flag == 0)"
    options = {"groups": "site", "weights": "wt"}
    expected = quick(data, formula, treated="drug", **options)
    # Only SAS files give bytes.
    for treated in ("drug", b"drug") if kind == "xpt" else ("drug",):
        found = quick(through(data, kind), formula, treated=treated, **options)
        assert_same(found, expected)
        assert flat(found) == flat(expected)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_visit_table(through, kind):
    visits = datasets.load_pbc_visits()
    names = {"id": "id", "time": "day", "followup": "futime", "status": "status", "outcome": "bili"}
    options = {"at": 1096, "window": 183, "baseline": ["arm", "bili", "edema"], "censoring": "arm"}
    found, expected = (
        landmark(frame, **names, **options, event_values=["dead", "transplant"])
        for frame in (through(visits, kind), visits)
    )
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_index_type=False)
    assert (found["edema"] == 0).equals(expected["edema"].set_axis(found.index) == 0)


def test_bytes_in_two_code_pages_and_in_the_formula(data):
    sites = np.resize(["Malm\u00f6", "Malm\u00e5", "Lund"], len(data))
    expected = quick(data.assign(site=sites), FORMULA + " + site")
    for encoding in ("utf-8", "latin-1"):
        frame = data.assign(site=[site.encode(encoding) for site in sites])
        assert flat(quick(frame, FORMULA + " + site")) == flat(expected)
    assert_same(
        quick(frame, FORMULA + " + I(site == b'Lund')"),
        quick(data.assign(lund=sites == "Lund"), FORMULA + " + lund"),
    )


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels(data, clean, through, kind):
    labels = {"A": {0: "placebo", 1: "drug"}, "D": {0: "Alive", 1: "Dead"}}
    labels |= {"age": {99: "Refused"}, "pain": {0: "none", 4: "worst"}}
    data = data.assign(age=50 + data.index % 50, pain=data.index % 5)
    frame = through(data, kind, labels)
    assert_same(quick(frame, treated="drug"), clean)
    with pytest.raises(ValueError, match="'Refused' among 49.*convert_categoricals=False"):
        model(frame, FORMULA + " + age", treated="drug")
    with warns("doubtful input"):
        results = quick(frame, FORMULA + " + pain", treated="drug")
    assert_same(results, quick(data, FORMULA + " + C(pain)"))
    assert "Column 'pain' holds" in flat(results)
    assert "doubtful input" not in codes(quick(frame, FORMULA + " + C(pain)", treated="drug"))
    with warns("doubtful input"):
        model(frame, FORMULA + " + age", treated="drug", subset=data["age"] < 99)


def test_statas_missing_value_objects(data, through):
    data.loc[:9, "W"] = np.nan
    frame = through(data, "dta", convert_missing=True)
    assert frame["W"].notna().all()
    assert_same(quick(frame), quick(data))


@pytest.mark.parametrize("kind", FORMATS)
def test_a_dot_in_text_is_missing(data, through, kind):
    data["sex"] = np.where(data.index < 9, ".", np.where(data.index % 2, "f", "m"))
    data["lab"] = np.where(data.index == 9, ".", (data.index % 23).astype(str))
    found = quick(through(data, kind), FORMULA + " + sex + lab")
    assert "dotted cells" in codes(found)
    assert "9 row(s) of sex" in flat(found)
    plain = data.mask(data == ".").astype({"lab": float})
    assert_same(found, quick(plain, FORMULA + " + sex + lab"))
