"""Where the tables are stored, and reading one figure from them.

The manual, the gates and the README's test all name a figure by a query such as
``sealed | coverage | backend=pmmr``. Its parts are a table, a column, and any conditions on the
rows, with ``=`` or ``!=``. One cell must be left, unless the column is written as ``min(...)``,
``max(...)`` or ``mean(...)``.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parent
FIGURES = HERE.parents[1] / "docs" / "figures"
RESULTS = HERE / "results"
# The tables that a page of the manual includes whole. The others go to RESULTS.
IN_THE_MANUAL = {
    "acic",
    "adjustment",
    "costs",
    "fuller",
    "hard_coverage",
    "main_table_tests",
    "outcome_kinds",
    "sealed",
    "sealed_curved",
    "severe",
    "silent",
    "speed",
    "visits_speed",
    "weak_proxies",
}
_STATISTICS = {"min": np.min, "max": np.max, "mean": np.mean}

# Gives the table of a name, with its cells as text.
Tables = Callable[[str], pd.DataFrame]


def path_of(name: str) -> Path:
    return (FIGURES if name in IN_THE_MANUAL else RESULTS) / f"{name}.csv"


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(path_of(name), dtype=str, keep_default_na=False)


def parts_of(query: str) -> list[str]:
    return [" ".join(part.split()) for part in query.split("|")]


def figure(query: str, tables: Tables = read) -> float:
    """Return the number that a query names. Blank cells and bracketed errors are left out."""
    name, column, *conditions = parts_of(query)
    rows = table = tables(name)
    for condition in conditions:
        key, relation, value = re.split("(!?=)", condition, maxsplit=1)
        if value not in set(table[key]):
            raise LookupError(f"No row of the table {name} has {key}={value}.")
        rows = rows[(rows[key] == value) == (relation == "=")]
    statistic = re.fullmatch(rf"({'|'.join(_STATISTICS)})\((.+)\)", column)
    cells = rows[statistic[2] if statistic else column]
    numbers = [float(cell.split()[0]) for cell in cells if cell]
    if not numbers or (len(numbers) > 1 and not statistic):
        raise LookupError(f"{query!r} names {len(numbers)} cells, and must name one figure.")
    return float(_STATISTICS[statistic[1]](numbers)) if statistic else numbers[0]


def quoted(query_and_format: str) -> str:
    """Write a figure in the format that follows the last ``|``, such as ``.1%``.

    A column written as ``range(...)`` gives its least and greatest, as in "93% to 98%".
    """
    query, spec = (part.strip() for part in query_and_format.rsplit("|", 1))
    ends = (figure(query.replace("range(", end)) for end in ("min(", "max("))
    return " to ".join(dict.fromkeys(format(each, spec) for each in ends))
