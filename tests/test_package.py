"""The package's shape."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import proxcse

from helpers import ROOT

# A module may import only from those listed before it.
LAYERS = [
    "exceptions",
    "core",
    "backends",
    "estimator",
    "adaptive",
    "datasets",
    "data",
    "imputation",
    "visits",
    "inference",
    "diagnostics",
    "fitting",
    "report",
    "planning",
    "storage",
    "results",
    "results_over_time",
    "main_table",
    "saved",
    "combine",
    "model_over_time",
    "model",
    "__init__",
    "__main__",
]
PANDAS_USERS = (
    *("datasets", "data", "imputation", "visits"),
    *("report", "planning", "storage", "results", "results_over_time", "main_table"),
)


def test_import_is_light():
    heavy = ("matplotlib", "sklearn", "dask", "statsmodels.api")
    script = f"import sys, proxcse; print([name for name in {heavy} if name in sys.modules])"
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
        == "[]\n"
    )


def modules():
    root = Path(proxcse.__file__).parent
    for path in sorted(root.rglob("*.py")):
        yield path.relative_to(root).with_suffix("").parts, path.read_text("utf-8")


def imported(parts, source):
    """Yield the full name of everything that a module imports, as a list of its parts."""
    tree = ast.parse(source)
    # Annotations may name anything, since they are never run.
    tree.body = [
        each
        for each in tree.body
        if not (isinstance(each, ast.If) and ast.unparse(each.test) == "TYPE_CHECKING")
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        if isinstance(node, ast.ImportFrom):
            package = ["proxcse", *parts][: -node.level] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*package, *module, alias.name] for alias in node.names)


def is_allowed(parts, name):
    if name[0] == "proxcse":
        layer = name[1] if name[1:] and name[1] in LAYERS else "__init__"
        return LAYERS.index(layer) <= LAYERS.index(parts[0])
    return {"patsy": parts[:2] == ("data", "formula"), "pandas": parts[0] in PANDAS_USERS}.get(
        name[0], True
    )


def test_imports_point_one_way():
    found = [(parts, name) for parts, source in modules() for name in imported(parts, source)]
    assert [each for each in found if not is_allowed(*each)] == []


@pytest.mark.parametrize(
    "source",
    [
        "from patsy import dmatrix",
        "from pandas.api import types",
        "import proxcse",
        "from proxcse import ProxCSE",
        "from proxcse.report.words import Words",
        "import proxcse.storage.schema",
        "from ..data import frames",
        "from .. import data",
    ],
)
def test_every_way_of_writing_a_wrong_import_is_seen(source):
    parts = ("core", "scores")
    assert not all(is_allowed(parts, name) for name in imported(parts, source))


def test_a_name_that_other_modules_can_import_has_one_meaning():
    names = Counter(
        node.name
        for _, source in modules()
        for node in ast.parse(source).body
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_readme_shows_real_output():
    readme = (ROOT / "README.rst").read_text("utf-8")
    printed = subprocess.run(
        [sys.executable, "-m", "proxcse"], capture_output=True, text=True, check=True
    )
    assert " ".join(printed.stdout.split()) in " ".join(readme.split())
    assert "Identification formulas" in printed.stdout
    assert not printed.stderr


def test_tests_mirror_the_package():
    subpackages = {path.parent.name for path in Path(proxcse.__file__).parent.glob("*/__init__.py")}
    assert subpackages <= {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
