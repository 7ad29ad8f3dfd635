"""A trial's main table: a row for each outcome and time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.caveats import Caveat, counted, verbatim, with_and
from ..core.records import Analysis, JointRecord, Record
from ..diagnostics.rules.across_times import rows_in_words
from ..diagnostics.rules.all_caveats import caveats
from ..diagnostics.rules.leaver_notes import assumed_in_words, has_own_rule
from ..inference.estimates import parameters
from ..inference.hypotheses import heterogeneity_test
from ..inference.max_t import adjusted_pvalues
from ..inference.wald import Estimate
from ..inference.weak_proxies import has_weak_proxies
from .analysis.facts import has_binary_outcome, has_events, is_divided
from .estimate_tables import equality_sentence, with_interval
from .neutral import survival_defined
from .ratio import ratio_frame
from .render.document import Document, Table
from .render.numbers import column_format, fixed, pvalue
from .table_rows import in_own_words, notes_of_rows, observed_counts, rows_by_outcome, table_by_row
from .widened import allowance_for_proxies, is_unbounded
from .words import Words

_ON_IMPUTING = ("imputed values", "imputed courses")
_RISK_RATIO = "a risk ratio"
_RATIO = {"ratio": "estimate", "ratio_lower": "lower", "ratio_upper": "upper"}


def _kind_of_ratio(analysis: Analysis) -> str:
    """Name the ratio that suits an outcome, if one does."""
    base = analysis.study.log_base
    if base is not None:
        # That of a negated logarithm would point the other way than the effect does.
        return "a ratio of geometric means" * (base > 1)
    return _RISK_RATIO * has_binary_outcome(analysis)


def _ratio(record: Record, alpha: float) -> list[float]:
    if not _kind_of_ratio(record.analysis):
        return [np.nan] * 3
    try:
        ratio = ratio_frame(record, ["cse"], alpha).iloc[0][list(_RATIO.values())].tolist()
    except ValueError:
        # One of the two risks is not above zero.
        return [np.nan] * 3
    is_risk_ratio = record.analysis.study.log_base is None
    # Nothing widens the interval of a risk ratio for weak proxies.
    return (
        [ratio[0], np.nan, np.nan] if is_risk_ratio and has_weak_proxies(record.analysis) else ratio
    )


def main_columns(joint: JointRecord, effects: Estimate, alpha: float) -> pd.DataFrame:
    """Return what the table has besides each effect and its own inference."""
    frame = pd.DataFrame(observed_counts(joint), columns=["observed_treated", "observed_control"])
    frame[["psi_1", "psi_0"]] = [parameters(each.analysis).values[1:3] for each in joint.records]
    frame["adjusted_pvalue"] = adjusted_pvalues(effects)
    if any(_kind_of_ratio(each.analysis) for each in joint.records):
        frame[list(_RATIO)] = [_ratio(each, alpha) for each in joint.records]
    return frame


def writers_of(joint: JointRecord, frame: pd.DataFrame) -> list[Callable[[float], str]]:
    """Return each row's way to write a number, which is the same throughout an outcome."""
    writers: dict[int, Callable[[float], str]] = {}
    for outcome in rows_by_outcome(joint):
        own = frame.iloc[list(outcome.positions)]
        writers |= dict.fromkeys(outcome.positions, column_format(own["estimate"], own["se"], 2))
    return [writers[j] for j in range(len(frame))]


def _ratio_cells(joint: JointRecord, frame: pd.DataFrame) -> list[str]:
    ratios = frame[list(_RATIO)].set_axis(list(_RATIO.values()), axis=1)
    cells = {}
    for outcome in rows_by_outcome(joint):
        own = ratios.iloc[list(outcome.positions)]
        write = column_format(own["estimate"], (own["estimate"] - own["lower"]) / 2, digits=2)
        for j in outcome.positions:
            row, is_suited = ratios.iloc[j], _kind_of_ratio(joint.records[j].analysis)
            lacks_limits = row["estimate"] > 0 and np.isnan(row["lower"])
            text = with_interval(row, write) + " (weak proxies)" * bool(lacks_limits)
            cells[j] = text if is_suited else ""
    return [cells[j] for j in range(len(frame))]


def _what_is_shown(record: Record) -> list[Caveat]:
    analysis, study = record.analysis, record.analysis.study
    treated, control = study.arm_name(1), study.arm_name(0)
    texts = {"arms": f"The table sets {treated} (treated) against {control} (control)."}
    means = "The means are those under each arm, and the effect is their difference."
    if is_divided(analysis):
        means = (
            "The means are those with each arm's outcome component, and the separable effect is"
            " their difference."
        )
    texts["means"] = means
    if has_events(analysis):
        texts["among"] = (
            "Each mean is among those who would survive to the outcome's time under"
            f" {study.arm_name(study.a_d)}."
        )
    return [Caveat.fact(code, text) for code, text in texts.items()]


def _footer(joint: JointRecord, frame: pd.DataFrame, plain: bool) -> list[str]:
    said = notes_of_rows(joint, _what_is_shown, plain, every_wording=True)
    first = joint.records[0]
    unqualified = [in_own_words(first, each.reader, plain) for each in _what_is_shown(first)]
    sentences = [each for each in said if each in unqualified]
    if not plain and (defined := survival_defined(first.analysis.study)):
        sentences.append(defined.strip())
    sentences.append(
        "The counts (n) are of the outcomes that were observed. Each interval holds by itself, and"
        f" the adjusted p-value (Adj p) allows for {counted(len(frame), 'row')}, by the"
        " step-down max-t method."
    )
    kinds = [_kind_of_ratio(each.analysis) for each in joint.records]
    ratios = []
    for kind in filter(None, dict.fromkeys(kinds)):
        rows = [j for j, each in enumerate(kinds) if each == kind]
        ratios.append(kind + f" {rows_in_words(joint, rows)}" * (len(rows) < len(kinds)))
    if ratios:
        sentences.append(f"The last column has {', and '.join(ratios)}.")
    if _RISK_RATIO in kinds:
        sentences.append("The p-values test the differences, and a risk ratio need not agree.")
    if "ratio" in frame and (frame["ratio"].notna() & frame["ratio_lower"].isna()).any():
        sentences.append("With weak proxies, a risk ratio has no interval.")
    return [*(each for each in said if each not in unqualified), " ".join(sentences)]


def main_table(
    joint: JointRecord, effects: Estimate, frame: pd.DataFrame, alpha: float, plain: bool
) -> Table:
    """Return the table, given the effects and their ``summary_frame``."""
    rows = list(zip((row for _, row in frame.iterrows()), writers_of(joint, frame), strict=True))
    level = f"({100 * (1 - alpha):g}% interval)"
    columns = {
        "Treated n": [fixed(each, 0) for each in frame["observed_treated"]],
        "Control n": [fixed(each, 0) for each in frame["observed_control"]],
        "Treated mean": [write(row["psi_1"]) for row, write in rows],
        "Control mean": [write(row["psi_0"]) for row, write in rows],
        f"Effect {level}": [with_interval(row, write) for row, write in rows],
        verbatim("p"): list(map(pvalue, frame["pvalue"])),
        "Adj p": list(map(pvalue, frame["adjusted_pvalue"])),
    }
    if "ratio" in frame:
        columns[f"Ratio {level}"] = _ratio_cells(joint, frame)
    title = "The separable effect on each outcome" * plain
    return table_by_row(joint, title, columns, _footer(joint, frame, plain), effects.too_narrow)


def equality_in_words(joint: JointRecord, effects: Estimate) -> str:
    """Test that an outcome's effects are equal. Those of two outcomes have different units."""
    tests = {
        verbatim(each.name): heterogeneity_test(
            effects.transform(np.eye(len(effects.values))[list(each.positions)])
        )
        for each in rows_by_outcome(joint)
        if len(each.positions) > 1
    }
    if len(rows_by_outcome(joint)) == 1:
        return "".join(map(equality_sentence, tests.values()))
    if not tests:
        return ""
    found = with_and(f"{pvalue(test.pvalue)} for {name}" for name, test in tests.items())
    is_weak = any(test.rests_on_weak_proxies for test in tests.values())
    return (
        f"Test of equal effects within an outcome: the p-value is {found}."
        + " Where the proxies are weak, that may be too small." * is_weak
    )


def _without_counts(caveat: Caveat, analysis: Analysis) -> Caveat:
    """Reword a note on imputing, whose counts would set every row's apart. The table has its n."""
    if caveat.code == "imputed values":
        text = "Missing values are imputed, assuming that they are missing at random."
        if analysis.study.landmark and analysis.study.landmark.leavers:
            text = "Values that are missing at baseline are imputed, as missing at random."
    else:
        outcomes = ", and the outcomes that survivors lack," * (not has_own_rule([analysis]))
        text = (
            f"The events of any patients who left{outcomes} are imputed. This assumes that"
            f" {assumed_in_words([analysis])}."
        )
    return Caveat.fact(caveat.code, text)


def _of_the_interval(record: Record, alpha: float) -> list[Caveat]:
    found = allowance_for_proxies(record.analysis, alpha)
    if is_unbounded(record.analysis, alpha):
        text = "The proxies are too weak for the data to rule out any effect."
        found = [Caveat.fact("unbounded", text), *found]
    return [replace(each, analyst=each.reader) for each in found]


def table_notes(joint: JointRecord, alpha: float, plain: bool) -> list[str]:
    """Return each caveat of the table once."""

    found = {record: caveats(record) for record in joint.records}
    in_all = set.intersection(*map(set, found.values()))

    def imputing(record: Record) -> list[Caveat]:
        own = [each for each in found[record] if each.code in _ON_IMPUTING]
        return [each if each in in_all else _without_counts(each, record.analysis) for each in own]

    return [
        *notes_of_rows(joint, lambda record: _of_the_interval(record, alpha), plain, True),
        *notes_of_rows(joint, lambda r: [c for c in found[r] if c.code not in _ON_IMPUTING], plain),
        *notes_of_rows(joint, imputing, plain, every_wording=True),
        *(each.reader if plain else each.analyst for each in joint.caveats),
    ]


def summary_of_table(
    joint: JointRecord, effects: Estimate, frame: pd.DataFrame, alpha: float
) -> Document:
    """Return the table with its notes."""
    table = main_table(joint, effects, frame, alpha, plain=False)
    table = replace(
        table, footer=[*table.footer, *filter(None, [equality_in_words(joint, effects)])]
    )
    document = Document("Conditional Separable Effects", [table], table_notes(joint, alpha, False))
    return Words(joint.records[0].analysis.study).document(document)
