"""The package's shape."""

import ast
import subprocess
import sys
from pathlib import Path

import proxcse

from helpers import ROOT

# A module may import only from those listed before it.
LAYERS = [
    "exceptions",
    "core",
    "selection",
    "datasets",
    "data",
    "backends",
    "inference",
    "diagnostics",
    "fitting",
    "report",
    "storage",
    "results",
    "combine",
    "model",
    "__init__",
    "__main__",
]
PANDAS_USERS = ("data", "datasets", "report", "storage", "results")


def test_import_is_light():
    heavy = ("matplotlib", "sklearn", "dask", "statsmodels.api")
    script = f"import sys, proxcse; print([name for name in {heavy} if name in sys.modules])"
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
        == "[]\n"
    )


def test_imports_point_one_way():
    root = Path(proxcse.__file__).parent
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (node.module or node.names[0].name).split(".")[0]
                assert LAYERS.index(target) < LAYERS.index(parts[0]), path
            if isinstance(node, ast.Import):
                names = {alias.name.split(".")[0] for alias in node.names}
                assert "patsy" not in names or parts[:2] == ("data", "formula"), path
                assert "pandas" not in names or parts[0] in PANDAS_USERS, path


def test_readme_shows_real_output():
    readme = (ROOT / "README.rst").read_text("utf-8")
    printed = subprocess.run(
        [sys.executable, "-m", "proxcse"], capture_output=True, text=True, check=True
    )
    assert " ".join(printed.stdout.split()) in " ".join(readme.split())
    assert "Separable effect" in printed.stdout
    assert not printed.stderr


def test_tests_mirror_the_package():
    subpackages = {path.parent.name for path in Path(proxcse.__file__).parent.glob("*/__init__.py")}
    assert subpackages <= {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
