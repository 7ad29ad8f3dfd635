"""Fits give the released numbers, and every release's saved files show what they showed."""

import gzip
import json
import warnings
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from statsmodels.regression.linear_model import WLS

from proxcse import WeakProxyWarning, load_results
from proxcse.diagnostics.rules.all_caveats import caveats, comparator_caveats
from proxcse.diagnostics.rules.formulas import formula_notes
from proxcse.results import record_of

from frozen_cases import (
    DEFAULT_0_3,
    DEFAULT_ROWS,
    EXACT_0_3,
    EXACT_0_4_2,
    FITTED,
    FITTED_ROWS,
    FROZEN,
    FROZEN_0_2,
    FROZEN_0_3,
    FROZEN_0_4,
    FROZEN_0_4_1,
    FROZEN_0_4_2,
    FROZEN_0_5,
    FROZEN_0_5_1,
    FROZEN_0_5_2,
    SAVED,
    SAVED_0_3,
    SAVED_0_5,
    SAVED_0_5_1,
    SAVED_0_5_2,
    SAVED_AGAIN_0_4_1,
    WITHOUT_ROWS_0_5_2,
    study,
)
from frozen_views import (
    estimates,
    estimates_of_0_4_2,
    everything,
    everything_of_0_2,
    everything_of_0_4,
    everything_of_0_4_1,
    everything_of_0_4_2,
    everything_of_0_5,
    everything_over_time,
)

ESTIMATES = json.loads((FROZEN / "estimates.json").read_text())
SHOWN = json.loads(gzip.decompress((FROZEN / "saved.json.gz").read_bytes()))
SHOWN_0_2 = json.loads(gzip.decompress((FROZEN_0_2 / "saved.json.gz").read_bytes()))
ESTIMATES_0_3 = json.loads((FROZEN_0_3 / "estimates.json").read_text())
SHOWN_0_3 = json.loads(gzip.decompress((FROZEN_0_3 / "saved.json.gz").read_bytes()))
SHOWN_0_4 = json.loads(gzip.decompress((FROZEN_0_4 / "saved.json.gz").read_bytes()))
SHOWN_0_4_1 = json.loads(gzip.decompress((FROZEN_0_4_1 / "saved.json.gz").read_bytes()))
ESTIMATES_0_4_2 = json.loads((FROZEN_0_4_2 / "estimates.json").read_text())
SHOWN_0_4_2 = json.loads(gzip.decompress((FROZEN_0_4_2 / "saved.json.gz").read_bytes()))
SHOWN_0_5 = json.loads(gzip.decompress((FROZEN_0_5 / "saved.json.gz").read_bytes()))
SHOWN_0_5_1 = json.loads(gzip.decompress((FROZEN_0_5_1 / "saved.json.gz").read_bytes()))
SHOWN_0_5_2 = json.loads(gzip.decompress((FROZEN_0_5_2 / "saved.json.gz").read_bytes()))
# The one caveat that an older file's text can gain.
ON_WEAK_PROXIES = "; it rests on the same weak proxies, which its interval does not allow for"
BIASED_BY_DROPPING = "; biased by the dropped rows, so refit the model"
# The code of each frozen note that a rule words anew on opening. Other notes keep their text.
CODE_OF_NOTE = {
    note: code
    for code, notes in json.loads((FROZEN.parent / "note_codes.json").read_text()).items()
    for note in notes
}
# Release 0.1.0 imputed wrongly, so this fit is held to the one without its gaps.
IMPUTED, WITHOUT_GAPS = "pmmr-imputed", "pmmr-observational"


def assert_tables_kept(found, frozen, tolerance):
    """A table may gain columns or a last estimand, but keeps its rows and their values."""
    for name, table in frozen.items():
        count = len(table["rows"])
        gained = ["win_probability"] * (name == "other_estimands" and count == 5)
        assert found[name]["rows"] in (table["rows"], table["rows"] + gained), name
        for column, expected in table["columns"].items():
            values = found[name]["columns"][column][:count]
            if expected and isinstance(expected[0], str):
                kept = [
                    new in (old, old + BIASED_BY_DROPPING, old + ON_WEAK_PROXIES)
                    for new, old in zip(values, expected, strict=True)
                ]
                assert all(kept), f"{name}: {column}"
            else:
                np.testing.assert_allclose(
                    values, expected, rtol=tolerance, atol=tolerance, err_msg=f"{name}: {column}"
                )


def assert_all_kept(results, view, frozen):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WeakProxyWarning)
        found = view(results)
    # A ratio and the test of confounding warn only where the release found weak proxies too.
    assert not caught or any(note.startswith("Weak proxies") for note in frozen["notes"])
    _assert_kept(results, found, frozen)


def _assert_kept(results, found, frozen):
    assert_tables_kept(found["tables"], frozen["tables"], tolerance=1e-7)
    record = record_of(results)
    shown = caveats(record) + formula_notes(record.analysis) + comparator_caveats(record)
    codes = {caveat.code for caveat in shown}
    for kind in ("notes", "diagnostic_notes"):
        lost = [
            n for n in frozen[kind] if n not in found[kind] and CODE_OF_NOTE.get(n) not in codes
        ]
        assert lost == []
    if frozen["comparator"] is None:
        assert found["comparator"] is None
    else:
        _assert_kept(results.comparator, found["comparator"], frozen["comparator"])


@pytest.mark.parametrize("name", [name for name in ESTIMATES if name != IMPUTED])
def test_a_fit_gives_the_released_numbers(name):
    case = FITTED[name]
    results = case.fit(study(FITTED_ROWS, case.design))
    found, frozen = estimates(results), ESTIMATES[name]
    if "groups" in case.model_options:
        # The release's errors did not allow for the clusters' leverage, and were too small.
        for table in {"estimates", "comparator"} & frozen.keys():
            columns = found[table]["columns"]
            growth = np.divide(columns["se"], frozen[table]["columns"]["se"])
            assert ((growth > 1) & (growth < 1.1)).all()
            columns["se"] = frozen[table]["columns"]["se"]
    assert_tables_kept(found, frozen, case.tolerance)


def test_an_imputed_fit_is_near_the_released_fit_without_gaps():
    # With one split an imputation, the splits' noise would count as missing information.
    case = replace(FITTED[IMPUTED], fit_options={"n_imputations": 6, "n_repeats": 3})
    found = estimates(case.fit(study(FITTED_ROWS, case.design)))
    assert {name: table["rows"] for name, table in found.items()} == {
        name: table["rows"] for name, table in ESTIMATES[IMPUTED].items()
    }
    for name in ("estimates", "comparator"):
        imputed, whole = (each[name]["columns"] for each in (found, ESTIMATES[WITHOUT_GAPS]))
        # With one outcome in eleven missing, the estimates differ by about 0.3 SEs.
        distance = np.subtract(imputed["estimate"], whole["estimate"]) / whole["se"]
        assert np.abs(distance).max() < 0.75, name
        np.testing.assert_allclose(imputed["se"], whole["se"], rtol=0.25, err_msg=name)


@pytest.mark.parametrize("name", SHOWN)
def test_a_released_file_opens_whole(name):
    results = load_results(FROZEN / f"{name}.pcse")
    view = partial(everything, weak_set=SAVED[name].design == "randomized")
    assert_all_kept(results, view, SHOWN[name])
    assert results.influence.index.name == "patient"


@pytest.mark.parametrize("name", SHOWN_0_2)
def test_a_file_of_format_2_opens_whole(name):
    assert_all_kept(load_results(FROZEN_0_2 / f"{name}.pcse"), everything_of_0_2, SHOWN_0_2[name])


@pytest.mark.parametrize("name", EXACT_0_3)
def test_a_fixed_recipe_gives_the_numbers_of_0_3(name):
    case = EXACT_0_3[name]
    found = estimates(case.fit(study(FITTED_ROWS, case.design)))
    assert_tables_kept(found, ESTIMATES_0_3[name], case.tolerance)


@pytest.mark.parametrize("name", DEFAULT_0_3)
def test_the_default_stays_near_0_3_on_a_tidy_formula(name):
    case = replace(DEFAULT_0_3[name], fit_options={"adjust": False})
    found = estimates(case.fit(study(DEFAULT_ROWS, case.design)))
    for table in ("estimates", "comparator"):
        new, old = (each[table]["columns"] for each in (found, ESTIMATES_0_3[name]))
        distance = np.subtract(new["estimate"], old["estimate"]) / old["se"]
        assert np.abs(distance).max() < 1 / 3, table
        np.testing.assert_allclose(new["se"], old["se"], rtol=0.15, err_msg=table)


@pytest.mark.parametrize("name", SAVED_0_3)
def test_a_file_of_format_3_opens_whole(name):
    results = load_results(FROZEN_0_3 / f"{name}.pcse")
    assert_all_kept(results, everything_of_0_2, SHOWN_0_3[name])
    if name == "curved":
        assert record_of(results).analysis.fits[0].curved_form is not None


@pytest.mark.parametrize("name", SHOWN_0_4)
def test_a_file_of_format_4_opens_whole(name):
    assert_all_kept(load_results(FROZEN_0_4 / f"{name}.pcse"), everything_of_0_4, SHOWN_0_4[name])


@pytest.mark.parametrize("name", SHOWN_0_4_1)
def test_a_file_of_format_5_opens_whole(name):
    results = load_results(FROZEN_0_4_1 / f"{name}.pcse")
    assert_all_kept(results, everything_of_0_4_1, SHOWN_0_4_1[name])


@pytest.mark.parametrize("name", SAVED_AGAIN_0_4_1)
def test_an_older_file_that_was_saved_again_shows_what_its_source_does(name):
    view = partial(everything, weak_set=True)
    with pytest.warns(WeakProxyWarning, match="too narrow"):
        source = view(load_results(SAVED_AGAIN_0_4_1[name]))
    assert_all_kept(load_results(FROZEN_0_4_1 / f"{name}.pcse"), view, source)


@pytest.mark.parametrize("name", SHOWN_0_4_2)
def test_a_file_of_0_4_2_opens_whole(name):
    results = load_results(FROZEN_0_4_2 / f"{name}.pcse")
    assert_all_kept(results, everything_of_0_4_2, SHOWN_0_4_2[name])


@pytest.mark.parametrize("name", SAVED_0_5)
def test_a_file_of_format_6_opens_whole(name):
    assert_all_kept(load_results(FROZEN_0_5 / f"{name}.pcse"), everything_of_0_5, SHOWN_0_5[name])


@pytest.mark.parametrize("name", SAVED_0_5_1)
def test_a_file_of_0_5_1_opens_whole(name):
    results = load_results(FROZEN_0_5_1 / f"{name}.pcse")
    assert_all_kept(results, everything_of_0_5, SHOWN_0_5_1[name])


@pytest.mark.parametrize("name", SAVED_0_5_2)
def test_a_file_of_format_7_opens_whole(name):
    results = load_results(FROZEN_0_5_2 / f"{name}.pcse")
    assert_all_kept(results, everything_of_0_5, SHOWN_0_5_2[name])


def test_a_file_of_format_7_without_rows_keeps_its_summary():
    whole = load_results(FROZEN_0_5_2 / f"{WITHOUT_ROWS_0_5_2}.pcse")
    bare = load_results(FROZEN_0_5_2 / "without-rows.pcse")
    assert [str(each) for each in bare.summary().tables] == [
        str(each) for each in whole.summary().tables
    ]


@pytest.mark.parametrize(
    ("folder", "shown"),
    [(FROZEN_0_5, SHOWN_0_5), (FROZEN_0_5_1, SHOWN_0_5_1), (FROZEN_0_5_2, SHOWN_0_5_2)],
)
def test_results_over_time_open_whole(folder, shown):
    found = everything_over_time(load_results(folder / "over-time.pcse"))
    assert_tables_kept(found, shown["over-time"], tolerance=1e-7)


def share_surviving(data, weights=None, groups=None):
    """Return the control arm's share by a regression, whose small-sample terms are not ours."""
    rows = data.query("A == 0")
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": rows[groups]}} if groups else {}
    fit = WLS(1 - rows["D"], np.ones(len(rows)), rows.get(weights, 1.0)).fit(**errors)
    return {
        "estimate": pytest.approx(fit.params.item(), rel=1e-7),
        "se": pytest.approx(fit.bse.item(), rel=0.01),
    }


@pytest.mark.parametrize("name", EXACT_0_4_2)
def test_a_fixed_recipe_gives_the_numbers_of_0_4_2_in_a_trial(name):
    case = EXACT_0_4_2[name]
    data = study(FITTED_ROWS, case.design)
    found, frozen = estimates_of_0_4_2(case.fit(data)), deepcopy(ESTIMATES_0_4_2[name])
    if "Y_gappy" in case.formula:
        # That release left the dropped survivors out of survival, which is a plain share.
        for table in ("estimates", "comparator"):
            row = frozen[table]["rows"].index("survival")
            for column, value in share_surviving(data, **case.model_options).items():
                assert found[table]["columns"][column].pop(row) == value
                del frozen[table]["columns"][column][row]
    assert_tables_kept(found, frozen, case.tolerance)
