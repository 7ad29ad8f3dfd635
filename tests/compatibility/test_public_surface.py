"""A program written against a release finds every name that it used."""

import json

import pytest

from frozen_cases import FROZEN
from helpers import ROOT
from public_surface import breaks, changed_defaults, parameters, signature_breaks, surface


@pytest.mark.parametrize(
    "release", sorted(FROZEN.parent.glob("release_*")), ids=lambda folder: folder.name
)
def test_the_public_surface_only_grows(release):
    assert breaks(json.loads((release / "surface.json").read_text()), surface()) == []


def test_the_upgrading_page_gives_each_former_default():
    page = (ROOT / "docs" / "upgrading.rst").read_text()
    for path, entry in surface().items():
        for name, _, default in entry.get("parameters", ()):
            former = changed_defaults(path).get(name)
            assert former is None or default == repr(former) or f'{name}="{former}"' in page


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        (lambda a, b=1, *, c=2, d=3: None, None),
        (lambda a, b=1, d=3, *, c=2: None, None),
        (lambda a, b=1: None, "c is gone"),
        (lambda a, d=3, b=1, *, c=2: None, "the positions differ"),
        (lambda a, *, b=1, c=2: None, "b is passed differently"),
        (lambda a, b=5, *, c=2: None, "b has another default"),
        (lambda a, b=1, *, c: None, "c has another default"),
        (lambda a, b=1, *, c=2, d: None, "d is new and required"),
    ],
)
def test_what_breaks_a_signature(new, fault):
    found = signature_breaks(parameters(lambda a, b=1, *, c=2: None), parameters(new))
    assert next(iter(found), None) == fault


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ({"x": {"bases": ["Backend"]}, "y": {}}, None),
        ({}, "x is gone"),
        ({"x": {"bases": []}}, "x lost a base class"),
        ({"x": {"bases": ["Backend"], "abstract": ["fit"]}}, "x has a new abstract method"),
    ],
)
def test_what_breaks_a_name(new, fault):
    assert next(iter(breaks({"x": {"bases": ["Backend"]}}, new)), None) == fault
