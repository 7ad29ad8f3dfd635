"""The table of familiar comparisons, each labelled with the question that it answers."""

from __future__ import annotations

import pandas as pd

from ..core.records import Analysis
from ..inference.other_estimands import OTHER_ESTIMANDS, other_estimands
from .estimate_tables import tidy_frame
from .render.document import Table
from .render.numbers import column_format

_COLUMNS = ["estimate", "se", "lower", "upper"]
_BOUND = "bound on the effect among those who would survive in either arm, under monotonicity"
_QUESTIONS = (
    "difference in the share who survive",
    "difference between the arms' survivors, who may differ in kind: not a causal effect",
    f"lower {_BOUND}",
    f"upper {_BOUND}",
)


def other_estimands_frame(analysis: Analysis, alpha: float) -> pd.DataFrame:
    """Return the table behind ``ProxCSEResults.other_estimands``."""
    frame = tidy_frame(other_estimands(analysis), OTHER_ESTIMANDS, alpha)[_COLUMNS]
    questions = list(_QUESTIONS)
    if not analysis.study.randomized:
        questions[:2] = [f"unadjusted {question}" for question in questions[:2]]
        questions[2:] = ["not available: the bounds need a randomized design"] * 2
    return frame.assign(question=questions)


def other_estimands_table(analysis: Analysis, alpha: float) -> Table:
    """Return the same as a printed table."""
    frame = other_estimands_frame(analysis, alpha)
    write = column_format(frame["estimate"], frame["se"], digits=2)
    rows = [
        [str(name), *(write(row[key]) for key in ("estimate", "lower", "upper")), row["question"]]
        for name, row in frame.iterrows()
    ]
    header = ["", "estimate", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "answers"]
    return Table("Other questions, treated against control", header, rows, "lrrrl")
