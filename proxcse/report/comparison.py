"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.records import PARAMETERS, Analysis, Record
from ..core.scores import IDENTIFICATION_FORMULAS
from ..diagnostics.averages import strength_table
from ..diagnostics.rules.warnings import fit_warnings
from ..inference.estimates import identification_estimates, parameters
from .render.document import Document, Table
from .render.numbers import fixed, number
from .summary import backend_name

_COLUMNS_PER_TABLE = 4


def _column(analysis: Analysis, comparator: Analysis | None, alpha: float) -> list[tuple[str, str]]:
    """Return one fit's cells with their row labels."""
    study = analysis.study
    estimate = parameters(analysis)
    cells = []
    for name, value, se in zip(PARAMETERS, estimate.values, estimate.se, strict=True):
        cells += [(name, number(value, se)), ("", f"({number(se, se)})")]
    se = estimate.se[0]
    limits = zip(("lower", "upper"), estimate.interval(alpha)[0], strict=True)
    cells[2:2] = [(f"{100 * (1 - alpha):g}% {side}", number(limit, se)) for side, limit in limits]
    cells += [
        (f"cse, {name}", number(value, se))
        for name, value in zip(
            IDENTIFICATION_FORMULAS, identification_estimates(analysis)[0], strict=True
        )
    ]
    if comparator is None:
        cells += [("cse, comparator", "n/a"), ("", "")]
    else:
        other = parameters(comparator)
        cells += [
            ("cse, comparator", number(other.values[0], se)),
            ("", f"({number(other.se[0], se)})"),
        ]
    strength = min(
        (row["first_stage_f"] for row in strength_table(analysis).values()), default=np.nan
    )
    return [
        *cells,
        ("First-stage F", fixed(strength, 1)),
        ("N", str(len(analysis.fits[0].units.alive))),
        ("Outcome", study.outcome),
        ("Treated", study.arm_name(1)),
        ("Survivors under", study.labels[study.a_d]),
        ("W", ", ".join(study.terms["W"])),
        ("Z", ", ".join(study.terms["Z"])),
        ("Design", "randomized" if study.randomized else "observational"),
        ("Backend", backend_name(analysis) + ("" if analysis.method.proximal else " (comparator)")),
    ]


def comparison_document(records: Sequence[Record], names: Sequence[str], alpha: float) -> Document:
    """Return a column for each analysis and its comparator."""
    columns = [_column(each.analysis, each.comparator, alpha) for each in records]
    tables = []
    for start in range(0, len(columns), _COLUMNS_PER_TABLE):
        shown = slice(start, start + _COLUMNS_PER_TABLE)
        rows = [
            [cells[0][0], *(text for _, text in cells)]
            for cells in zip(*columns[shown], strict=True)
        ]
        tables.append(Table("", ["", *names[shown]], rows, "l" + "r" * len(names[shown])))
    names_by_warning: dict[str, list[str]] = {}
    for name, record in zip(names, records, strict=True):
        for _, text in fit_warnings(record):
            names_by_warning.setdefault(text, []).append(name)
    notes = [f"{', '.join(affected)}: {text}" for text, affected in names_by_warning.items()]
    return Document(
        "Conditional Separable Effects", tables, ["Standard errors are in brackets.", *notes]
    )
