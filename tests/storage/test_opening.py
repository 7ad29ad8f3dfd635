"""A file is checked whole on opening, and unpacks no more than it should."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from proxcse import PaperPMMR, UnstableFitWarning, load_results
from proxcse.diagnostics import measures
from proxcse.results import record_of
from proxcse.storage import packs
from proxcse.storage.row_labels import decode_index, encode_index

from helpers import codes, model, quick, warns


@pytest.fixture(scope="module")
def saved(_strong):
    data = _strong.assign(site=_strong.index % 50, sex=np.resize(["f", "m"], len(_strong)))
    buffer = io.BytesIO()
    quick(data, "Y ~ A | W | Z | sex", groups="site").save(buffer)
    with zipfile.ZipFile(buffer) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def packed(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer


def edited(members, path, change):
    """Return the file with a change to one value of its first fit, or of its analysis."""
    manifest = json.loads(members["results.json"])
    analysis = manifest["analyses"][0]
    *steps, last = path.split(".")
    holder = analysis if steps[:1] in (["method"], ["study"]) else analysis["fields"]["fits"][0]
    for step in steps:
        holder = holder.get("fields", holder.get("mapping"))[step]
    holder = holder.get("fields", holder.get("mapping"))
    arrays = {}
    if change is None:
        del holder[last]
    elif isinstance(holder[last], dict) and {"array", "pack"} & set(place := holder[last]):
        array = np.load(io.BytesIO(members[place.get("array") or place["pack"]]))
        if "pack" in place:
            array = packs.unpacked(packs.numbers_in(array), place)
        np.save(stream := io.BytesIO(), change(array))
        holder[last], arrays = {"array": "new.npy"}, {"new.npy": stream.getvalue()}
    else:
        holder[last] = change(holder[last])
    return packed(members | arrays | {"results.json": json.dumps(manifest)})


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("units.groups", lambda codes: codes - 5),
        ("units.groups", lambda codes: codes * 10**9),
        ("units.weights", np.negative),
        ("units.alive", np.zeros_like),
        ("units.covariates.sex.values", lambda codes: codes + 1),
        ("cohort.analysed", np.zeros_like),
        ("reduced_form.estimate", lambda matrix: matrix[1:]),
        ("proxies.strength.h1.first_stage_f", None),
        ("proxies.strength.h1.first_stage_f", str),
        ("checks.specification.q0", None),
        ("checks.outcome_range.survivors", None),
        ("bridges.q0", None),
        ("proxies", lambda record: None),
        ("companions", lambda found: {"mapping": {}}),
        ("scores", lambda scores: scores * np.nan),
        ("method.n_folds", lambda count: 0),
        ("study.terms.Y", lambda terms: []),
    ],
)
def test_values_that_do_not_fit_together_are_refused_on_opening(saved, path, change):
    assert load_results(edited(saved, "units.groups", np.copy)).nobs == 400
    with pytest.raises(ValueError, match="damaged.*should be"):
        load_results(edited(saved, path, change))


def test_only_named_members_are_unpacked_and_within_a_limit(saved):
    assert load_results(packed(saved | {"arrays/stray.npy": b"not an array"})).nobs == 400
    with pytest.raises(ValueError, match="unpacks to more than its limit"):
        load_results(edited(saved, "proxies.points", lambda _: np.zeros((3_000_000, 2))))
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with pytest.raises(ValueError, match="shorter than its header says"):
        load_results(packed(saved | {"arrays/1.npy": header.getvalue()}))


@pytest.mark.parametrize(
    ("spellings", "frequency"),
    [(("A-DEC", "Y-DEC"), "Y"), (("2H", "2h"), "2h"), (("T", "min"), "min")],
)
def test_periods_open_in_the_spelling_of_any_pandas(spellings, frequency):
    periods = pd.period_range("2020", periods=3, freq=frequency)
    for text in spellings:
        labels = tuple({"period": (each.ordinal, text)} for each in periods)
        described = {"name": None, "labels": labels, "dtype": f"period[{text}]"}
        pd.testing.assert_index_equal(decode_index(described), periods)


def test_numpys_times_and_missing_text_stay_what_they_were():
    times = pd.Index([np.datetime64(1, "ns"), np.timedelta64(2, "ns")], dtype=object)
    assert list(decode_index(encode_index(times))) == [pd.Timestamp(1), pd.Timedelta(2)]
    text = decode_index({"name": None, "labels": ("a", np.nan), "dtype": "str"})
    assert text.isna().tolist() == [False, True]


def test_a_new_diagnostics_table_is_saved_with_no_other_change(data, monkeypatch):
    def deaths(fitted):
        return {"all": {"deaths": int((~fitted.sample.alive).sum())}}

    monkeypatch.setitem(measures.MEASURES, "deaths", deaths)
    buffer = io.BytesIO()
    quick(data).save(buffer)
    analysis = record_of(load_results(buffer)).analysis
    assert analysis.tables("deaths") == [{"all": {"deaths": data["D"].sum()}}]


def test_the_need_to_split_is_the_solvers_and_is_saved(data):
    with warns("not split", UnstableFitWarning):
        results = model(data).fit(
            PaperPMMR(bandwidths=2, penalties=0.1), n_folds=1, comparator=False
        )
    buffer = io.BytesIO()
    results.save(buffer)
    assert "not split" in codes(load_results(buffer))
