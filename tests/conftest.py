"""Shared fixtures."""

import gc
import os
import sys
from importlib.util import find_spec
from pathlib import Path

# Before NumPy loads. Test processes that each spin several BLAS threads slow each other down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd
import pytest

from proxcse import datasets
from proxcse.report.analysis import all_outcomes, all_times, courses, evidence
from proxcse.report.render.document import Picture

from helpers import model, quick


def pytest_collection_finish():
    # Otherwise every full collection of garbage walks all the modules that the tests import.
    gc.freeze()
    gc.set_threshold(20_000)


def _drawn(draw, caption):
    from matplotlib.figure import Figure

    draw(Figure().subplots())
    return [Picture(b"", caption)]


@pytest.fixture(autouse=True)
def _unrendered_pictures(request, monkeypatch):
    """Draw a report's plots, but make no images of them, which would take most of its time."""
    if request.node.get_closest_marker("rendered") is None and find_spec("matplotlib"):
        for module in (evidence, all_times, all_outcomes, courses):
            monkeypatch.setattr(module, "pictures", _drawn)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def _strong():
    return datasets.simulate(400, scenario="strong", rng=11)


@pytest.fixture
def data(_strong):
    """A small observational study that a test may change."""
    return _strong.copy()


@pytest.fixture(scope="session")
def clean(_strong):
    """The linear fit that every messy version of ``data`` must reproduce."""
    return quick(_strong)


@pytest.fixture(scope="session")
def results(_strong):
    """A kernel fit with its comparator."""
    return model(_strong).fit(n_repeats=3)


@pytest.fixture(scope="session")
def swog():
    path = Path(os.environ.get("PROXCSE_REFERENCE_DIR", "")) / "synthetic_swog.csv"
    if not path.is_file():
        pytest.skip("PROXCSE_REFERENCE_DIR does not hold synthetic_swog.csv")
    formula = "Y ~ A | W | Z | X01 + X02 + X03 + X04 | X1"
    return model(pd.read_csv(path), formula, design="randomized")
