"""The table of familiar comparisons, each labelled with the question that it answers."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.records import Analysis
from ..inference.familiar_estimands import other_estimands
from ..inference.weak_proxies import has_weak_proxies
from .estimate_tables import tidy_frame
from .render.document import Table
from .render.numbers import column_format

_COLUMNS = ["estimate", "se", "lower", "upper"]
_BOUND = "bound on the effect among those who would survive in either arm, under monotonicity"
_WINS = (
    "chance that a treated patient fares better than a control, if the event ranks worst, a"
    " {better} outcome is better and a tie counts as half"
)
_QUESTIONS = {
    "survival_difference": "difference in the share who survive",
    "survivors_only": (
        "difference between the arms' survivors, who may differ in kind: not a causal effect"
    ),
    "sace_lower": f"lower {_BOUND}",
    "sace_upper": f"upper {_BOUND}",
    "survival_effect": "effect on the share who survive, which in a trial needs no adjustment",
}


def other_estimands_frame(analysis: Analysis, alpha: float) -> pd.DataFrame:
    """Return the table behind ``ProxCSEResults.other_estimands``."""
    parts = (tidy_frame(each, names, alpha)[_COLUMNS] for names, each in other_estimands(analysis))
    frame = pd.concat(parts)
    better = "lower" if analysis.study.higher_is_better is False else "higher"
    questions = _QUESTIONS | {"win_probability": _WINS.format(better=better)}
    if analysis.is_adjusted:
        questions["survival_effect"] = "effect on the share who survive, adjusted for the baseline"
    if not analysis.study.randomized:
        for row in ("survival_difference", "survivors_only", "win_probability"):
            questions[row] = f"unadjusted {questions[row]}"
        for row in ("sace_lower", "sace_upper"):
            questions[row] = "not available: the bounds need a randomized design"
        adjusted = float(frame["estimate"]["survival_effect"])
        questions["survival_effect"] = _adjusted_question(analysis, adjusted)
    if doubt := _doubt(analysis, frame.loc["survival_effect"]):
        questions["survival_effect"] += f"; {doubt}"
    reworded = [
        analysis.questions.get(row, "{question}").replace("{question}", question)
        for row, question in questions.items()
    ]
    return frame.assign(question=reworded)


def _adjusted_question(analysis: Analysis, estimate: float) -> str:
    cohort = analysis.fits[0].cohort
    if not np.isnan(estimate):
        text = "effect on the share who survive, adjusted by the proxies and baseline covariates"
        if cohort.n_without_baseline:
            text += (
                "; patients of the same arm and event stand for the"
                f" {cohort.n_without_baseline:,} whose baseline values could not be used"
            )
        return text + "; beyond what a share can differ by, and so unreliable" * (abs(estimate) > 1)
    if not analysis.method.proximal:
        return "not available: it belongs to the proximal results"
    return "not available: its bridges could not be fitted in both arms"


def _doubt(analysis: Analysis, row: pd.Series) -> str:
    # Outside a trial, it is adjusted by the same proxies as cse.
    if has_weak_proxies(analysis) and not analysis.study.randomized and np.isfinite(row["se"]):
        return "it uses the same weak proxies, which its interval does not allow for"
    if max(-row["lower"], row["upper"]) > 1:
        return "its interval reaches beyond what a share can differ by"
    return ""


def survival_effect_doubt(analysis: Analysis, alpha: float) -> str:
    """Return a clause on why the interval of the effect on survival may not hold, if it may not."""
    return _doubt(analysis, other_estimands_frame(analysis, alpha).loc["survival_effect"])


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
