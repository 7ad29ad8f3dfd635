"""Every release's saved files show what they showed."""

import gzip
import json
import warnings
from functools import cache, partial

import numpy as np
import pytest

from proxcse import WeakProxyWarning, load_results
from proxcse.diagnostics.rules.all_caveats import caveats, comparator_caveats
from proxcse.diagnostics.rules.formulas import formula_notes
from proxcse.results import record_of

import frozen_views
from frozen_cases import FROZEN, FROZEN_0_3, FROZEN_0_4_1, WITHOUT_ROWS
from helpers import flat, warns

RELEASES = FROZEN.parent
VIEWS = {
    "release_0_1": frozen_views.everything_of_0_1,
    "release_0_2": frozen_views.everything_of_0_2,
    "release_0_3": frozen_views.everything_of_0_2,
    "release_0_4": frozen_views.everything_of_0_4,
    "release_0_4_1": frozen_views.everything_of_0_4_1,
    "release_0_4_2": frozen_views.everything_of_0_4_2,
    "release_0_5": frozen_views.everything_of_0_5,
    "release_0_5_1": frozen_views.everything_of_0_5,
    "release_0_5_2": frozen_views.everything_of_0_5,
    "release_0_5_3": frozen_views.everything_of_0_5_3,
    "release_0_6": frozen_views.everything_of_0_5_3,
}
# Older files that release 0.4.1 opened, and saved in its own format.
SAVED_AGAIN_0_4_1 = {"from-0-1": FROZEN / "imputed.pcse", "from-0-3": FROZEN_0_3 / "clusters.pcse"}
# The one caveat that an older file's text can gain.
ON_WEAK_PROXIES = "; it uses the same weak proxies, which its interval does not allow for"
BIASED_BY_DROPPING = "; biased by the dropped rows, so refit the model"
# The code of each frozen note that a rule words anew on opening. Other notes keep their text.
CODE_OF_NOTE = {
    note: code
    for code, notes in json.loads((RELEASES / "note_codes.json").read_text()).items()
    for note in notes
}


@cache
def shown_by(release):
    """Return what each of a release's files showed in that release."""
    return json.loads(gzip.decompress((RELEASES / release / "saved.json.gz").read_bytes()))


FILES = [
    (each.name, name) for each in sorted(RELEASES.glob("release_*")) for name in shown_by(each.name)
]


def assert_tables_kept(found, frozen):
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
                    values, expected, rtol=1e-7, atol=1e-7, err_msg=f"{name}: {column}"
                )


def assert_all_kept(results, view, frozen):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WeakProxyWarning)
        found = view(results)
    # A ratio and the test of confounding warn only where the release found weak proxies too.
    assert not caught or any(note.startswith("Weak proxies") for note in frozen["notes"])
    _assert_kept(results, found, frozen)


def _assert_kept(results, found, frozen):
    assert_tables_kept(found["tables"], frozen["tables"])
    record = record_of(results)
    shown = caveats(record) + formula_notes(record.analysis) + comparator_caveats(record)
    codes = {caveat.code for caveat in shown}
    for kind in ("notes", "diagnostic_notes"):
        # Some notes now stand under the table that they explain.
        text = " ".join(found[kind]) + flat(results) * (kind == "notes")
        lost = [n for n in frozen[kind] if n not in text and CODE_OF_NOTE.get(n) not in codes]
        assert lost == []
    if frozen["comparator"] is None:
        assert found["comparator"] is None
    else:
        _assert_kept(results.comparator, found["comparator"], frozen["comparator"])


@pytest.mark.parametrize(("release", "name"), FILES)
def test_a_released_file_opens_whole(release, name):
    results, frozen = load_results(RELEASES / release / f"{name}.pcse"), shown_by(release)[name]
    if name == "over-time":
        assert_tables_kept(frozen_views.everything_over_time(results), frozen)
    elif name.startswith("main-table"):
        assert_tables_kept(frozen_views.everything_of_a_table(results), frozen)
    else:
        assert_all_kept(results, VIEWS[release], frozen)
        assert results.influence.index.name == "patient"


@pytest.mark.parametrize("name", SAVED_AGAIN_0_4_1)
def test_an_older_file_that_was_saved_again_shows_what_its_source_does(name):
    view = partial(frozen_views.everything, weak_set=True)
    with warns("too narrow", WeakProxyWarning):
        source = view(load_results(SAVED_AGAIN_0_4_1[name]))
    assert_all_kept(load_results(FROZEN_0_4_1 / f"{name}.pcse"), view, source)


@pytest.mark.parametrize("path", sorted(RELEASES.glob("*/without-rows.pcse")))
def test_a_file_without_rows_keeps_its_summary(path):
    whole, bare = load_results(path.with_stem(WITHOUT_ROWS)), load_results(path)
    assert [str(each) for each in bare.summary().tables] == [
        str(each) for each in whole.summary().tables
    ]
