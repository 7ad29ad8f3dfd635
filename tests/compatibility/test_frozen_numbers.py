"""Fits give the numbers of release 0.1.0, and its saved files show what they showed."""

import gzip
import json

import numpy as np
import pytest

from proxcse import load_results

from frozen_cases import FITTED, FITTED_ROWS, FROZEN, SAVED, study
from frozen_views import estimates, everything

ESTIMATES = json.loads((FROZEN / "estimates.json").read_text())
SHOWN = json.loads(gzip.decompress((FROZEN / "saved.json.gz").read_bytes()))
# The release promised more of the weak-proxy set than it gives.
CORRECTED_NOTE = (
    ", which stays valid.",
    ". That set holds however weak the proxies are, if the outcome bridges are linear in W and in"
    " the covariates.",
)


def assert_tables_kept(found, frozen, tolerance):
    """A table may gain columns, but keeps its rows and the values that it had."""
    for name, table in frozen.items():
        assert found[name]["rows"] == table["rows"], name
        for column, expected in table["columns"].items():
            values = found[name]["columns"][column]
            if isinstance(expected[0], str):
                assert values == expected, f"{name}: {column}"
            else:
                np.testing.assert_allclose(
                    values, expected, rtol=tolerance, atol=tolerance, err_msg=f"{name}: {column}"
                )


def assert_all_kept(found, frozen):
    assert_tables_kept(found["tables"], frozen["tables"], tolerance=1e-7)
    for kind in ("notes", "diagnostic_notes"):
        kept = [note.replace(*CORRECTED_NOTE) for note in frozen[kind]]
        assert [note for note in kept if note not in found[kind]] == []
    if frozen["comparator"] is None:
        assert found["comparator"] is None
    else:
        assert_all_kept(found["comparator"], frozen["comparator"])


@pytest.mark.parametrize("name", ESTIMATES)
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


@pytest.mark.parametrize("name", SHOWN)
def test_a_released_file_opens_whole(name):
    results = load_results(FROZEN / f"{name}.pcse")
    assert_all_kept(everything(results, weak_set=SAVED[name].design == "randomized"), SHOWN[name])
    assert results.influence.index.name == "patient"
