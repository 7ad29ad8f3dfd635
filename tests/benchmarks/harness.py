"""Resumable simulation cells, and storing their tables.

Each finished replicate is appended to a file under ``.cache``, so a stopped run
continues where it was. Any change to the package or to these scripts starts a new cache.
Each table is stamped, in ``stamps.csv``, with the commit that made it.

If PROXCSE_BENCHMARK_DIR names a folder, the cache and the tables go there instead, so that
a trial run leaves the stored tables as they are.
"""

import argparse
import json
import os
import re
import subprocess
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import proxcse
from proxcse import PMMR

from stored import HERE, path_of

_ELSEWHERE = os.environ.get("PROXCSE_BENCHMARK_DIR")


def code_version(*folders):
    """Return a checksum of the Python files in these folders."""
    checksum = 0
    for path in (path for folder in folders for path in sorted(folder.rglob("*.py"))):
        checksum = zlib.crc32(path.read_bytes(), checksum)
    return f"{checksum:08x}"


_VERSION = code_version(Path(proxcse.__file__).parent, HERE)
CACHE = Path(_ELSEWHERE or HERE).resolve() / ".cache" / _VERSION
# The codes of the warnings that a fit can draw.
RULES = (
    "weak proxies",
    "further cause",
    "constant outcome",
    "unsupported region",
    "extreme weights",
    "improper survival",
    "confounding term",
    "baseline imbalance",
    "Z disagree",
    "W disagree",
    "few rows",
    "seed",
    "outside the range",
    "not split",
    "mostly imputed",
    "lost by the hidden cause",
)
BACKENDS = {
    "pmmr": "pmmr",
    "minimax": "minimax",
    # So heavy a penalty leaves only the trend.
    "no kernel": PMMR(penalties=1000.0),
    "linear": "linear",
    "fuller": "fuller",
}
FORMULA = "Y ~ A | W | Z | X0 + XT"


@dataclass(frozen=True)
class Cell:
    """``replicates`` calls of ``function(rng, **settings)``, which returns a dict.

    Cells that differ only in the settings named in ``paired`` get the same data.
    """

    function: object
    replicates: int
    settings: dict = field(default_factory=dict)
    paired: tuple = ()

    def name(self, without=()):
        shown = (f"{key}={value}" for key, value in self.settings.items() if key not in without)
        return re.sub(r"[^\w=.-]", "_", "-".join([self.function.__name__, *shown]))

    @property
    def path(self):
        return CACHE / f"{self.name()}.jsonl"

    def finished(self):
        """Return the stored replicates, ignoring a line cut short by a stop."""
        lines = self.path.read_text().splitlines() if self.path.exists() else []
        rows = {row["replicate"]: row for row in (json.loads(x) for x in lines if x.endswith("}"))}
        return [rows[r] for r in sorted(rows) if r < self.replicates]

    def frame(self):
        return pd.DataFrame(self.finished())

    def replicate(self, number):
        # The seed comes from the cell's name, so that nobody picks it.
        rng = np.random.default_rng([zlib.crc32(self.name(self.paired).encode()), number])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            row = self.function(rng, **self.settings)
        flags = {rule: rule in codes_of(caught) for rule in RULES}
        flags["warned"] = any(flags.values())
        return {
            "replicate": number,
            **{key: float(value) for key, value in {**row, **flags}.items()},
        }

    def run(self):
        todo = sorted(set(range(self.replicates)) - {row["replicate"] for row in self.finished()})
        CACHE.mkdir(parents=True, exist_ok=True)
        with self.path.open("a") as stream:
            for number in todo:
                print("\n" + json.dumps(self.replicate(number)), end="", file=stream, flush=True)


def codes_of(caught):
    """Return the codes of the package's own among these recorded warnings."""
    return {getattr(each.message, "code", None) for each in caught} - {None}


def effect(results, truth):
    """Return the error, standard error and coverage of cse."""
    lower, upper = results.conf_int().loc["cse"]
    return {
        "error": results.params["cse"] - truth,
        "se": results.bse["cse"],
        "covered": lower <= truth <= upper,
    }


def mean_with_error(values, digits=3, sign=""):
    """Write a mean with its Monte Carlo standard error."""
    return f"{values.mean():{sign}.{digits}f} ({values.sem():.{digits}f})"


def accuracy(frame):
    """Return the usual columns for a cell whose rows come from ``effect``."""
    error, rmse = frame["error"], np.sqrt((frame["error"] ** 2).mean())
    return {
        "bias": mean_with_error(error, sign="+"),
        "SD": f"{error.std():.3f}",
        "SE/SD": f"{frame['se'].mean() / error.std():.2f}",
        "RMSE": f"{rmse:.4f} ({(error**2).sem() / 2 / rmse:.4f})",
        "coverage": mean_with_error(frame["covered"]),
    }


@cache
def commit() -> str:
    """Return the commit that is being measured, with "-dirty" if a Python file differs from it.

    A script asks before it starts, since the checkout may change while it runs.
    """
    if named := os.environ.get("PROXCSE_COMMIT"):
        return named
    root = HERE.parents[1]
    if not (root / ".git").exists():
        raise SystemExit(
            f"{root} is not a git checkout, so its tables cannot be stamped. Set PROXCSE_COMMIT to"
            " the commit that it is a copy of."
        )
    head, changes = (
        subprocess.check_output(["git", *arguments], cwd=root, text=True).strip()
        for arguments in (["rev-parse", "--short", "HEAD"], ["status", "--porcelain", "*.py"])
    )
    return f"{head}-dirty" if changes else head


def _destination(name: str) -> Path:
    path = Path(_ELSEWHERE, f"{name}.csv") if _ELSEWHERE else path_of(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _stamp(name: str) -> None:
    path = _destination("stamps")
    stamps = dict(pd.read_csv(path, dtype=str).to_numpy()) if path.exists() else {}
    rows = sorted((stamps | {name: commit()}).items())
    pd.DataFrame(rows, columns=["table", "commit"]).to_csv(path, index=False, lineterminator="\n")


def write_table(name: str, rows: list[dict]) -> pd.DataFrame:
    """Print a table, store it and stamp it. Return it as ``stored.read`` would."""
    table = pd.DataFrame(rows, dtype=object).map(str)
    table.to_csv(_destination(name), index=False, lineterminator="\n")
    _stamp(name)
    print(f"\n{name}\n{table.to_string(index=False)}", flush=True)
    return table


def make_table(name: str, cells: list[Cell], report: Callable, jobs: int) -> pd.DataFrame:
    """Run what is left of a table's cells, and write it."""
    Parallel(jobs, batch_size=1)(delayed(cell.run)() for cell in cells)
    return write_table(name, report(cells))


def main(script):
    """Run those of a script's TABLES that the command line names. Each is (cells, report)."""
    # Imported by its name, since workers cannot find a cached function of __main__.
    module = import_module(Path(script).stem)
    tables = module.TABLES
    parser = argparse.ArgumentParser(description=module.__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; default: all")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"no table is named {', '.join(unknown)}; choose from {', '.join(tables)}")
    print(f"Measuring {commit()}", flush=True)
    for name in arguments.tables or tables:
        make_table(name, *tables[name], arguments.jobs)
