"""The explicit schema, and migrations between its versions."""

import io
import json
import zipfile
from dataclasses import MISSING, dataclass, fields, replace

import numpy as np
import pytest

from proxcse import load_results
from proxcse.results import record_of
from proxcse.storage import schema
from proxcse.storage.kinds import Field, RecordOf, Scalar
from proxcse.storage.migrations import steps
from proxcse.storage.values import fields_of, from_json, to_json

from frozen_cases import FROZEN, FROZEN_0_3
from helpers import ROOT, flat


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def manifest_of(path):
    return json.loads(members(path)["results.json"])


def write_edited(source, manifest, path):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members(source) | {"results.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)


@pytest.mark.parametrize("record", schema.RECORDS.values(), ids=lambda record: record.saved_name)
def test_every_field_is_saved_and_documented(record):
    listed = [*record.fields, *record.optional]
    # Only a report's own copy has units, and only the console may name patients.
    unsaved = {"Study": {"units"}, "Caveat": {"who"}}
    # These serve only while a program runs.
    unsaved |= {"Estimate": {"widenings"}, "KnownDf": {"source"}}
    attributes = {f.name for f in fields(record.build)} - unsaved.get(record.saved_name, set())
    assert {field.attribute for field in listed} == attributes
    manual = (ROOT / "docs" / "saving.rst").read_text("utf-8")
    section = manual.split(f"\n``{record.saved_name}``\n")[1].split("\n``")[0]
    assert [f.saved_name for f in listed if f"``{f.saved_name}``" not in section] == []
    with_default = {f.name for f in fields(record.build) if f.default is not MISSING}
    assert {field.attribute for field in record.optional} <= with_default


def with_arrays(value, files):
    """Return a manifest with the bytes of each array in place of its name."""
    if isinstance(value, list):
        return [with_arrays(each, files) for each in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return files[value["array"]]
    if "pack" in value:
        # This reads a pack as the manual says to.
        numbers = np.load(io.BytesIO(files[value["pack"]])).T.copy().view(value["dtype"])
        own = numbers[value["start"] :][: np.prod(value["shape"], dtype=int)]
        return saved_array(own.reshape(value["shape"], order=value["order"]))
    return {key: with_arrays(each, files) for key, each in value.items()}


def saved_array(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def assert_holds(found, expected):
    """Records and tables may gain entries. Only the notes change, since they become caveats."""
    if isinstance(expected, dict) and "record" in expected:
        for name in expected["fields"].keys() - {"notes"}:
            assert_holds(found["fields"][name], expected["fields"][name])
    elif isinstance(expected, dict) and "mapping" in expected:
        for name, value in expected["mapping"].items():
            assert_holds(found["mapping"][name], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    else:
        assert found == expected


@pytest.mark.parametrize("released", sorted(FROZEN.glob("*.pcse")), ids=lambda path: path.stem)
def test_saving_a_released_file_again_keeps_its_values(released, tmp_path):
    again = tmp_path / "again"
    load_results(released).save(again)
    found, expected = (with_arrays(manifest_of(path), members(path)) for path in (again, released))
    assert (found["index"], found["others"]) == (expected["index"], None)
    assert_holds(found["analyses"], expected["analyses"])
    assert flat(load_results(again)) == flat(load_results(released))
    load_results(again).save(tmp_path / "third")
    assert members(tmp_path / "third") == members(again)


def _part(manifest, name):
    analysis = manifest["analyses"][0]["fields"]
    if name == "analysis":
        return analysis
    return analysis["fits"][0]["fields"] if name == "fit" else analysis[name]["fields"]


@pytest.mark.parametrize(
    ("part", "edit", "message"),
    [
        ("study", lambda f: f.update(a_d=2), r"analyses\[0\].study.a_d should be 0 or 1"),
        ("study", lambda f: f.update(randomized="no"), "randomized should be true or false"),
        ("study", lambda f: f.update(labels=["one"]), "labels should be a list of at least 2"),
        ("study", lambda f: f["terms"]["mapping"].pop("W"), "terms should be a mapping with"),
        ("method", lambda f: f.pop("entropy"), "method should be a record with the fields"),
        ("method", lambda f: f.update(extra=1), "method should be a record with the fields"),
        ("fit", lambda f: f["units"].update(record="Study"), "units should be the record Units"),
        ("analysis", lambda f: f.update(fits=[]), "fits should be a list of at least 1"),
        ("fit", lambda f: f.update(scores=None), "scores should be an array"),
        ("fit", lambda f: f.update(scores=f["formulas"]), r"scores should be of shape \(2, 110, 4"),
        ("fit", lambda f: f.update(scores=f["units"]["fields"]["alive"]), "type than bool"),
        ("fit", lambda f: f.update(scores=f["units"]["fields"]["weights"]), "with the axes"),
    ],
)
def test_a_file_that_breaks_the_schema_is_refused_with_the_place(tmp_path, part, edit, message):
    load_results(FROZEN / "pmmr.pcse").save(tmp_path / "whole")
    manifest = manifest_of(tmp_path / "whole")
    edit(_part(manifest, part))
    write_edited(tmp_path / "whole", manifest, tmp_path / "edited")
    with pytest.raises(ValueError, match=f"damaged .*{message}"):
        load_results(tmp_path / "edited")


def test_an_optional_field_is_written_if_set_and_checked_if_present():
    @dataclass
    class Visit:
        day: int
        grade: int = 0

    day, grade = (Field(name, name, Scalar("whole", (int,))) for name in ("day", "grade"))
    kind = RecordOf("Visit", Visit, [day], optional=[grade])
    plain = {"record": "Visit", "fields": {"day": 7}}
    for visit, written in ((Visit(7), plain), (Visit(7, 2), plain | {"optional": {"grade": 2}})):
        assert to_json(kind.write(visit), None) == written
        assert kind.read(from_json(written, {}), "visit", {}) == visit
    with pytest.raises(ValueError, match="visit.grade should be whole"):
        kind.read(from_json(plain | {"optional": {"grade": "II"}}, {}), "visit", {})


def with_optional(path, edit):
    """Write a file of format 4 whose first Fit has been edited, and return its source."""
    source = FROZEN_0_3 / "clusters.pcse"
    manifest = manifest_of(source) | {"version": 4}
    edit(_part(manifest, "analysis")["fits"][0])
    write_edited(source, manifest, path)
    return source


def test_an_unknown_optional_field_is_named_and_left_out(tmp_path):
    later = {"record": "Drift", "fields": {"by_row": {"array": "arrays/0.npy"}}}
    source = with_optional(tmp_path / "later", lambda fit: fit.update(optional={"drift": later}))
    with pytest.warns(UserWarning, match="Fit.drift") as caught:
        results = load_results(tmp_path / "later")
    assert [(each.message.code, each.filename) for each in caught] == [("newer file", __file__)]
    assert flat(results) == flat(load_results(source))
    results.save(tmp_path / "again")
    with_optional(tmp_path / "unedited", lambda fit: None)
    load_results(tmp_path / "unedited").save(tmp_path / "plain")
    assert manifest_of(tmp_path / "again") == manifest_of(tmp_path / "plain")


@pytest.mark.parametrize(
    "edit",
    [
        lambda fit: fit.update(optional=["drift"]),
        lambda fit: fit.update(optional={"drift": {"array": "arrays/lost.npy"}}),
        lambda fit: fit.update(optional={"checks": fit["fields"].pop("checks")}),
        lambda fit: fit["fields"].update(drift=1),
    ],
)
def test_optional_fields_excuse_no_damage(tmp_path, edit):
    with_optional(tmp_path / "edited", edit)
    with pytest.raises(ValueError, match="damaged"):
        load_results(tmp_path / "edited")


def add_format(monkeypatch, old, new):
    """Add a format in which a field of Fit has another saved name."""

    def step(document):
        for saved in fields_of("Fit", document):
            saved[new] = saved.pop(old)

    monkeypatch.setattr(steps, "STEPS", [*steps.STEPS, step])
    renamed = [replace(f, saved_name=new) if f.saved_name == old else f for f in schema.FIT.fields]
    monkeypatch.setitem(vars(schema.FIT), "fields", renamed)


def test_each_older_file_takes_just_the_steps_that_it_lacks(monkeypatch, tmp_path):
    released = FROZEN / "imputed.pcse"
    original = load_results(released)
    start = steps.current_version()

    add_format(monkeypatch, "scores", "phi")
    load_results(released).save(tmp_path / "middle")
    assert manifest_of(tmp_path / "middle")["version"] == start + 1
    assert "phi" in _part(manifest_of(tmp_path / "middle"), "fit")

    add_format(monkeypatch, "phi", "terms")
    load_results(released).save(tmp_path / "newest")
    for path in (released, tmp_path / "middle", tmp_path / "newest"):
        migrated = load_results(path)
        assert flat(migrated) == flat(original)
        assert len(record_of(migrated).comparator.fits) == 2

    monkeypatch.undo()
    with pytest.raises(ValueError, match=f"version {start + 1}, from a newer proxcse"):
        load_results(tmp_path / "middle")
