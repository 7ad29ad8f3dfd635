"""The cells of a table of several fits, side by side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.options import as_list, check_alpha, check_choice, check_count
from ..core.records import PARAMETERS, Analysis, Record
from ..core.scores import IDENTIFICATION_FORMULAS
from ..diagnostics.averages import strength_table
from .estimate_tables import estimates_frame
from .printable import notes_by_fit
from .render.document import Document, Table
from .render.numbers import column_format, fixed, pvalue
from .summary import backend_name, splitting

STYLES = ("full", "journal")
ROWS = (*PARAMETERS, *IDENTIFICATION_FORMULAS, "comparator", "difference")
_DEFAULT_ROWS = {"full": ROWS[:-1], "journal": ("cse", "psi_1", "psi_0", "comparator")}
# A mean or a share is not tested against zero.
_UNTESTED = PARAMETERS[1:]
_LABELS = {name: f"cse, {name}" for name in (*IDENTIFICATION_FORMULAS, "comparator")}
_ALWAYS_DESCRIBED = {
    "full": (
        "N",
        "First-stage F",
        "Outcome",
        "Treated",
        "Survivors under",
        "W",
        "Z",
        "Design",
        "Backend",
    ),
    "journal": ("N",),
}


@dataclass(frozen=True)
class Layout:
    """The checked options of ``compare``."""

    alpha: float
    style: str
    rows: tuple[str, ...]
    digits: int | None
    exponentiate: bool

    @classmethod
    def of(
        cls,
        alpha: float,
        style: str,
        rows: str | Sequence[str] | None,
        digits: int | None,
        exponentiate: bool,
    ) -> Layout:
        """Check the options, and fill in the style's rows."""
        check_alpha(alpha)
        check_choice("style", style, STYLES)
        check_choice("exponentiate", exponentiate, (True, False))
        for row in as_list(rows):
            check_choice("Each of rows", row, ROWS)
        if digits is not None:
            check_count("digits", digits, 0)
        chosen = tuple(dict.fromkeys(as_list(rows))) or _DEFAULT_ROWS[style]
        return cls(alpha, style, chosen, digits, exponentiate)


def numbers_of(record: Record, layout: Layout, rows: Sequence[str]) -> pd.DataFrame:
    """Return some rows of one fit. Those that it lacks are NaN."""
    frame = estimates_frame(record, rows, layout.alpha)
    frame.loc[frame.index.isin(_UNTESTED), "pvalue"] = np.nan
    if layout.exponentiate:
        logged = frame.index != "survival"
        limits = ["estimate", "lower", "upper"]
        with np.errstate(over="ignore"):
            frame.loc[logged, limits] = np.exp(frame.loc[logged, limits])
        frame.loc[logged, "se"] *= frame.loc[logged, "estimate"]
    return frame


def _label(row: str, layout: Layout) -> str:
    label = _LABELS.get(row, row)
    return f"exp({label})" if layout.exponentiate and row != "survival" else label


def _number_cells(frame: pd.DataFrame, layout: Layout) -> list[tuple[str, str]]:
    """Return one fit's numbers as cells, with their row labels."""
    digits = 2 if layout.style == "journal" else 3
    write = column_format(frame["estimate"], frame["se"], digits, decimals=layout.digits)
    level = f"{100 * (1 - layout.alpha):g}%"
    cells = []
    for name, row in frame.iterrows():
        label = _label(str(name), layout)
        if layout.style == "journal":
            cells.append((label, _with_interval(row, write)))
            cells += [("p-value", pvalue(row["pvalue"]))] * (name not in _UNTESTED)
            continue
        cells += [(label, write(row["estimate"]))]
        cells += [("", f"({write(row['se'])})" if np.isfinite(row["se"]) else "")]
        if name == "cse":
            cells += [(f"{level} {side}", write(row[side])) for side in ("lower", "upper")]
    return cells


def _with_interval(row: pd.Series, write: Callable[[float], str]) -> str:
    if np.isnan(row["lower"]):
        return write(row["estimate"])
    return f"{write(row['estimate'])} ({write(row['lower'])}, {write(row['upper'])})"


def _description(analysis: Analysis) -> dict[str, str]:
    study = analysis.study
    strengths = (row["first_stage_f"] for row in strength_table(analysis).values())
    return {
        "N": str(len(analysis.fits[0].units.alive)),
        "First-stage F": fixed(min(strengths, default=np.nan), 1),
        "Outcome": study.outcome,
        "Event": ", ".join(study.terms["D"]),
        "Treated": study.arm_name(1),
        "Survivors under": study.labels[study.a_d],
        "W": ", ".join(study.terms["W"]),
        "Z": ", ".join(study.terms["Z"]),
        "Baseline": ", ".join(study.terms["X0"]) or "none",
        "Time-varying": ", ".join(study.terms["XT"]) or "none",
        "Weights": study.weights or "none",
        "Clusters": study.groups or "none",
        "Imputations": str(len(analysis.fits)) if len(analysis.fits) > 1 else "none",
        "Design": "randomized" if study.randomized else "observational",
        "Backend": backend_name(analysis) + ("" if analysis.method.proximal else " (comparator)"),
        "Splitting": splitting(analysis),
    }


def comparison_document(
    records: Sequence[Record], names: Sequence[str], layout: Layout
) -> Document:
    """Return a column for each fit. A feature of the models gets a row if they differ in it."""
    descriptions = [_description(record.analysis) for record in records]
    described = [
        key
        for key in descriptions[0]
        if key in _ALWAYS_DESCRIBED[layout.style]
        or (key != "First-stage F" and len({each[key] for each in descriptions}) > 1)
    ]
    columns = [
        _number_cells(numbers_of(record, layout, layout.rows), layout)
        + [(key, description[key]) for key in described]
        for record, description in zip(records, descriptions, strict=True)
    ]
    rows = [[cells[0][0], *(text for _, text in cells)] for cells in zip(*columns, strict=True)]
    notes = ["Standard errors are in brackets."]
    if layout.style == "journal":
        notes = [f"Cells are estimates with {100 * (1 - layout.alpha):g}% intervals."]
    if layout.exponentiate:
        notes.append("For a logged outcome, exp(cse) is a ratio of geometric means.")
    notes += notes_by_fit(zip(names, records, strict=True))
    table = Table("", ["", *names], rows, "l" + "r" * len(names), divisible=True)
    return Document("Conditional Separable Effects", [table], notes)
