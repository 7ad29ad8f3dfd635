"""The cells of a table of several fits, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..core.caveats import Caveat, all_named, level_of, named, ours
from ..core.options import as_list, check_alpha, check_choice, check_count
from ..core.records import PARAMETERS, Analysis, Record
from ..diagnostics.averages import strength_table
from ..diagnostics.rules.all_caveats import caveats, comparator_caveats
from ..diagnostics.rules.formulas import formula_notes
from ..estimator.identification import IDENTIFICATION_FORMULAS
from ..inference.familiar_estimands import OTHER_ESTIMANDS
from ..inference.lee_bounds import has_bounds
from ..inference.weak_proxies import has_weak_proxies
from .bounds import bounds_in_words
from .estimate_tables import (
    NARROW,
    estimates_frame,
    narrow_rows,
    weak_limits,
    with_interval,
    with_narrow_column,
)
from .fitted_form import empty_agreement
from .neutral import event_name, is_death, survival_defined
from .other_estimands import other_estimands_frame
from .printable import notes_by_fit
from .ratio import MEANS, SHARES, is_risk_ratio, ratio_frame, ratio_notes
from .render.document import Document, Table
from .render.numbers import column_format, fixed, pvalue
from .summary import backend_name, splitting
from .widened import widening_notes
from .words import PLAIN, Words, columns_used

STYLES = ("full", "journal")
_OTHER_ROUTES = (*IDENTIFICATION_FORMULAS, "comparator")
_OF_THE_FIT = (*PARAMETERS, *_OTHER_ROUTES)
_SETS = ("weak", "bounds")
ROWS = (*_OF_THE_FIT, "difference", *_SETS, *OTHER_ESTIMANDS)
_DEFAULT_ROWS = {"full": _OF_THE_FIT, "journal": ("cse", "psi_1", "psi_0", "comparator")}
# A mean, a share or a bound is not tested against zero.
UNTESTED = (*PARAMETERS[1:], *_SETS, "sace_lower", "sace_upper", "win_probability")
_MEANINGS = {
    "cse": (
        "The separable effect is that of the part of the treatment that does not act on the"
        " event, among those who would survive under {arm}."
    ),
    "comparator": "The comparator estimate assumes that no hidden cause is left to adjust for.",
    "weak": "The weak-proxy interval holds however weak the proxies are, under a linear model.",
    "bounds": (
        "The interval without proxies needs a trial, and is for the effect among those who would"
        " survive in either arm."
    ),
}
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
            digits = check_count("digits", digits, 0)
        chosen = tuple(dict.fromkeys(as_list(rows))) or _DEFAULT_ROWS[style]
        return cls(alpha, style, chosen, digits, exponentiate)


def _numbers_of(record: Record, layout: Layout, rows: Sequence[str]) -> pd.DataFrame:
    """Return some rows of one fit. Those that it lacks are NaN."""
    frame = (ratio_frame if layout.exponentiate else estimates_frame)(record, rows, layout.alpha)
    frame.loc[frame.index.isin(UNTESTED), "pvalue"] = np.nan
    narrow = narrow_rows(record, rows)
    if layout.exponentiate and is_risk_ratio(record.analysis) and has_weak_proxies(record.analysis):
        narrow.add("cse")
    return with_narrow_column(frame, frame.index.isin(narrow))


def numbers_by_fit(
    records: Sequence[Record], layout: Layout, rows: Sequence[str]
) -> list[pd.DataFrame]:
    """Return each fit's rows, with the same columns."""
    frames = [_numbers_of(record, layout, rows) for record in records]
    if any(NARROW in frame for frame in frames):
        return [frame.assign(**{NARROW: frame.get(NARROW, False)}) for frame in frames]
    return frames


def _labels(records: Sequence[Record], layout: Layout, words: Words) -> dict[str, str]:
    """Return each row's label, which says if it is a ratio."""
    are_risks = [layout.exponentiate and is_risk_ratio(record.analysis) for record in records]
    labels = {}
    for row in layout.rows:
        label = words.ours(row)
        if not words.plain and label == row and row in (*_OTHER_ROUTES, "weak"):
            label = f"{words.ours('cse')}, {row}"
        if layout.exponentiate and row not in SHARES and not (row in MEANS and any(are_risks)):
            scale = "geometric" if row in MEANS else "risk ratio" if all(are_risks) else "ratio"
            if not (words.plain or any(are_risks)):
                label = f"exp({label})"
            elif not words.plain or label == PLAIN[row]:
                label = f"{label} ({scale})"
        labels[row] = label
    return labels


def _number_cells(
    frame: pd.DataFrame, layout: Layout, labels: dict[str, str], narrow: set[str]
) -> list[tuple[str, str]]:
    """Return one fit's cells with their labels. The ``narrow`` rows have a caution in some fit."""
    digits = 2 if layout.style == "journal" else 3
    # A set has no standard error, so its width shows how many digits it needs.
    centres = frame["estimate"].fillna(frame["upper"])
    errors = frame["se"].fillna((frame["upper"] - frame["lower"]) / 4)
    write = column_format(centres, errors, digits, decimals=layout.digits)
    level = f"{100 * (1 - layout.alpha):g}%"
    cells = []
    for name, row in frame.iterrows():
        label = labels[str(name)]
        if layout.style == "journal" or name in _SETS:
            cells.append((label, with_interval(row, write)))
            cells += [("p-value", pvalue(row["pvalue"]))] * (name not in UNTESTED)
        else:
            cells += [(label, write(row["estimate"]))]
            cells += [("", f"({write(row['se'])})" if np.isfinite(row["se"]) else "")]
        if layout.style == "full" and name == "cse":
            cells += [
                (f"{level} {side}", "unbounded" if np.isinf(row["upper"]) else write(row[side]))
                for side in ("lower", "upper")
            ]
        if name in narrow:
            cells.append(("Its interval", "may be too narrow" if row[NARROW] else ""))
    return cells


def _description(analysis: Analysis, plain: bool) -> dict[str, str]:
    study = analysis.study
    strengths = strength_table(analysis).values()
    first, weakest = (
        fixed(min((row[key] for row in strengths), default=np.nan), 1)
        for key in ("first_stage_f", "weakest_f")
    )
    comparator = f" ({ours('comparator')})" * (not analysis.method.proximal)
    return {
        "N": str(len(analysis.fits[0].units.alive)),
        "First-stage F": first,
        "Weakest-direction F": weakest,
        "Outcome": study.outcome_name,
        "Event": event_name(study),
        "Treated": study.arm_name(1),
        "Survivors under": study.arm_name(study.a_d)
        if plain
        else level_of(study.terms["A"][0], study.labels[study.a_d]),
        "W": all_named(study.terms["W"]),
        "Z": all_named(study.terms["Z"]),
        "Baseline": all_named(study.terms["X0"]) or "none",
        "Time-varying": all_named(study.terms["XT"]) or "none",
        "Weights": named(study.weights) if study.weights else "none",
        "Clusters": named(study.groups) if study.groups else "none",
        "Imputations": str(len(analysis.fits)) if len(analysis.fits) > 1 else "none",
        "Design": "randomized" if study.randomized else "observational",
        "Strata": all_named(study.strata) or "none",
        "Adjusted for balance": "yes" if analysis.is_adjusted else "no",
        "Backend": backend_name(analysis, plain) + comparator,
        "Splitting": splitting(analysis),
    }


def _described(records: Sequence[Record], style: str) -> list[str]:
    """Return the features that get a row: some always, and the others if the models differ."""
    descriptions = [_description(record.analysis, plain=False) for record in records]
    shown = set(_ALWAYS_DESCRIBED[style])
    shown |= {
        key
        for key in descriptions[0]
        if key not in ("First-stage F", "Weakest-direction F")
        and len({each[key] for each in descriptions}) > 1
    }
    if style == "full" and any(
        d["Weakest-direction F"] != d["First-stage F"] for d in descriptions
    ):
        shown.add("Weakest-direction F")
    return [key for key in descriptions[0] if key in shown]


def _caveats(record: Record, layout: Layout, beside: Sequence[Record]) -> list[Caveat]:
    """Return what qualifies the rows that are shown."""
    analysis, rows = record.analysis, set(layout.rows)
    arm = analysis.study.arm_name(analysis.study.a_d)
    found = ratio_notes(analysis, layout.rows) if layout.exponentiate else []
    found += [
        Caveat("meaning", "", text.format(arm=arm))
        for row, text in _MEANINGS.items()
        if row in rows
    ]
    if "cse" in rows and not (layout.exponentiate and is_risk_ratio(analysis)):
        found += widening_notes(analysis, layout.alpha, layout.exponentiate)
    found += caveats(record) + empty_agreement(analysis, [each.analysis for each in beside])
    if rows & {"comparator", "difference"}:
        found += comparator_caveats(record)
    if rows & set(IDENTIFICATION_FORMULAS):
        found += formula_notes(analysis)
    if "weak" in rows:
        found += weak_limits(analysis, layout.alpha)[1]
    if "bounds" in rows and has_bounds(analysis):
        found += bounds_in_words(analysis)
    if rows & set(OTHER_ESTIMANDS):
        questions = other_estimands_frame(analysis, layout.alpha)["question"]
        found += [
            Caveat.fact("other question", f"{ours(r)}: {questions[r]}.")
            for r in layout.rows
            if r in questions
        ]
        found.append(Caveat("survival", survival_defined(analysis.study).strip(), ""))
    return found


def comparison_table(
    records: Sequence[Record], names: Sequence[str], layout: Layout, plain: bool
) -> Table:
    """Return a column for each fit. Our own names take their labels from any fit that has them."""
    studies = [record.analysis.study for record in records]
    labels = {
        key: label
        for study in studies[::-1]
        for key, label in (study.name_labels or {}).items()
        if key not in columns_used(study)
    }
    # The rows speak of survival only if every fit's event is death.
    wording = min(studies, key=is_death)
    shared = Words(replace(wording, name_labels={**(wording.name_labels or {}), **labels}), plain)
    described, row_labels = _described(records, layout.style), _labels(records, layout, shared)
    frames = numbers_by_fit(records, layout, layout.rows)
    narrow = {row for each in frames if NARROW in each for row in each.index[each[NARROW]]}
    columns = []
    for record, study, frame in zip(records, studies, frames, strict=True):
        description, words = _description(record.analysis, plain), Words(study, plain)
        cells = _number_cells(frame, layout, row_labels, narrow)
        columns.append(cells + [(shared.ours(key), words(description[key])) for key in described])
    rows = [[cells[0][0], *(text for _, text in cells)] for cells in zip(*columns, strict=True)]
    return Table("", ["", *names], rows, "l" + "r" * len(names), divisible=True)


def comparison_document(
    records: Sequence[Record], names: Sequence[str], layout: Layout
) -> Document:
    """Return the table with its notes. The journal style is in a reader's words."""
    plain = layout.style == "journal"
    notes = ["Standard errors are below the estimates."]
    if plain:
        notes = [f"Cells are estimates with {100 * (1 - layout.alpha):g}% intervals."]
    found = partial(_caveats, layout=layout, beside=records)
    notes += notes_by_fit(zip(names, records, strict=True), found, plain)
    table = comparison_table(records, names, layout, plain)
    return Document("Conditional Separable Effects", [table], notes)
