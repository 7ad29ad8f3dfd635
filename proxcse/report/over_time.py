"""The tables of the effect over time: a row for each time, and their average."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ..core.arrays import FloatArray, IntArray
from ..core.caveats import Caveat, ours
from ..core.records import Analysis, Record, RecordOverTime
from ..core.removed import kept
from ..diagnostics.averages import strength_table
from ..diagnostics.rules.across_times import once_each, times_in_words
from ..diagnostics.rules.all_caveats import caveats, summary_caveats
from ..diagnostics.rules.disagreement import verdicts
from ..diagnostics.rules.formulas import coincidences
from ..diagnostics.rules.imputed import imputed_counts
from ..diagnostics.rules.leaver_notes import has_own_rule, references_used, under_each
from ..estimator.identification import IDENTIFICATION_FORMULAS
from ..imputation.reference_based import AT_RANDOM
from ..inference.estimates import identification_rows
from ..inference.hypotheses import heterogeneity_test, warn_if_narrow
from ..inference.wald import Estimate
from ..inference.weak_proxies import has_weak_proxies
from ..inference.widening import WEAK_F
from .agreement import route_name
from .estimate_tables import (
    equality_sentence,
    estimate_table,
    estimates_frame,
    limit_cells,
    limit_headings,
    tidy_frame,
    with_narrow_rows_marked,
)
from .flow import binary_outcomes
from .neutral import survival_defined
from .printable import Printable
from .render.document import Document, Table
from .render.numbers import column_format, fixed, pvalue
from .summary import comparator_in_words, model_table
from .widened import is_rejected, is_unbounded, is_widened, widening_notes
from .words import Words

OWN_SURVIVORS = (
    "Each time has its own survivors, so a difference between two times mixes a change in the"
    " effect with a change in the population."
)


@kept("fates")
def fates(over: RecordOverTime) -> IntArray:
    """Count those who had the event, who had left and who survived, as (time, arm, fate)."""
    seen, analysis = over.observed, over.records[-1].analysis
    arms = analysis.fits[0].cohort.reference == bool(analysis.study.a_d)
    fate = np.where(seen.ends > over.times[:, None], 2, 1 - seen.had_event)
    return np.array([np.bincount(3 * arms + each, minlength=6).reshape(2, 3) for each in fate])


def counts_frame(over: RecordOverTime) -> pd.DataFrame:
    """Return, by time, who was at risk at the time before, survived, and has the outcome."""
    seen = over.observed
    survived = fates(over)[:, :, 2].sum(axis=1).tolist()
    strengths = (strength_table(record.analysis).values() for record in over.records)
    columns = {
        "at_risk": [len(seen.ends), *survived[:-1]],
        "survived": survived,
        "observed": seen.counts.sum(axis=0)[seen.times.searchsorted(over.times)],
        "first_stage_f": [min(row["first_stage_f"] for row in each) for each in strengths],
    }
    return pd.DataFrame(columns, index=list(over.labels))


def mean_over_times(effects: Estimate) -> Estimate:
    """Return the plain mean of the effects."""
    count = len(effects.values)
    return effects.transform(np.full((1, count), 1 / count))


def _time_names(over: RecordOverTime) -> list[str]:
    return [times_in_words(over, [j]) for j in range(len(over.times))]


def _by_time(over: RecordOverTime, heading: str, columns: Mapping[str, Sequence[str]]) -> Table:
    rows = list(zip(_time_names(over), *columns.values(), strict=True))
    return Table("", [heading, *columns], rows, "l" + "r" * len(columns))


def _patients_table(over: RecordOverTime, frame: pd.DataFrame) -> Table:
    had_event, had_left, survived = fates(over).sum(axis=1).T
    counts = {"had event": had_event, "had left": had_left, "survived": survived}
    counts["observed"] = frame["observed"]
    columns = {name: list(map(str, each)) for name, each in counts.items()}
    footer = "The observed are the survivors whose outcome was measured."
    analyses = [record.analysis for record in over.records]
    if any(each.tables("imputed") for each in analyses):
        imputed = list(map(imputed_counts, analyses))
        columns["imputed events"] = [f"{each['events']:.1f}" for each in imputed]
        if not has_own_rule(analyses):
            columns["imputed outcomes"] = [f"{each['outcomes']:.0f}" for each in imputed]
        footer += " The imputed counts are means over the imputations."
    return replace(_by_time(over, "Patients", columns), footer=[footer])


def _binary_tables(over: RecordOverTime) -> list[Table]:
    study = over.records[-1].analysis.study
    by_time = [binary_outcomes(record.analysis.study) for record in over.records]
    if not all(by_time):
        return []
    arms = [study.arm_name(1), study.arm_name(0), "all"]
    columns = dict(zip(arms, zip(*by_time, strict=True), strict=True))
    return [_by_time(over, "Outcome = 1, n (%)", columns)]


def _effects_table(
    over: RecordOverTime, effects: Estimate, frame: pd.DataFrame, alpha: float
) -> Table:
    """Return each time's test and interval and, if there are several, their average."""
    write = column_format(frame["estimate"], frame["se"])

    def cells(row: pd.Series) -> list[str]:
        limits = limit_cells(row["lower"], row["upper"], write)
        return [*map(write, row[["estimate", "se"]]), pvalue(row["pvalue"]), *limits]

    header = ["", "cse", "std err", "p-value", *limit_headings(alpha)]
    by_time = [row for _, row in frame.iterrows()]
    rows = [[name, *cells(row)] for name, row in zip(_time_names(over), by_time, strict=True)]
    footer, too_narrow = _widening_in_words(over, frame, alpha), effects.too_narrow
    if len(over.times) > 1:
        mean = mean_over_times(effects)
        header += ["sim. low", "sim. up"]
        for own, row in zip(rows, by_time, strict=True):
            own += limit_cells(row["simultaneous_lower"], row["simultaneous_upper"], write)
        rows.append(["average", *cells(tidy_frame(mean, [0], alpha).iloc[0]), "", ""])
        too_narrow = np.append(too_narrow, mean.too_narrow)
        footer += [
            f"The simultaneous (sim.) limits hold at {100 * (1 - alpha):g}% for all times at once.",
            f"{equality_sentence(heterogeneity_test(effects))} {OWN_SURVIVORS}",
        ]
    table = Table("", header, rows, "l".ljust(len(header), "r"), footer=footer)
    return with_narrow_rows_marked(table, too_narrow)


def _formulas_table(over: RecordOverTime, write: Callable[[float], str]) -> Table:
    columns: dict[str, list[str]] = {}
    for record in over.records:
        *formulas, cse = identification_rows(record.analysis).values
        for name, value in zip(IDENTIFICATION_FORMULAS, formulas, strict=True):
            columns.setdefault(name, []).append(f"{write(value)} ({write(value - cse)})")
    alike = once_each(over, lambda record: coincidences(record.analysis))
    footer = " ".join(["In brackets is the formula minus cse.", *(each.analyst for each in alike)])
    return replace(_by_time(over, "Identification formulas", columns), footer=[footer])


def _disagreeing(analysis: Analysis) -> str:
    judged = [each for each in verdicts(analysis) if each.is_judged]
    names = ", ".join(route_name(each.route) for each in judged if each.flagged)
    return names or (f"none of {len(judged)}" if judged else "not checked")


def _checks_table(over: RecordOverTime, frame: pd.DataFrame) -> Table:
    columns = {
        "first-stage F of W and Z": [fixed(each, 1) for each in frame["first_stage_f"]],
        "refits that disagree with cse": [_disagreeing(each.analysis) for each in over.records],
    }
    footer = (
        f"Proxies are weak below F = {WEAK_F:.0f}. The refits use other models for the bridges, and"
        " each time's own summary lists them."
    )
    return replace(_by_time(over, "Checks", columns), footer=[footer])


def _comparator_tables(
    over: RecordOverTime, write: Callable[[float], str], alpha: float
) -> list[Table]:
    last = over.records[-1]
    if last.comparator is None:
        return []
    rows = []
    for name, record in zip(_time_names(over), over.records, strict=True):
        frame = estimates_frame(record, ["comparator", "difference"], alpha)
        own, difference = frame.iloc[0], frame.iloc[1]
        numbers = map(write, [*own[["estimate", "se", "lower", "upper"]], difference["estimate"]])
        rows.append([name, *numbers, pvalue(difference["pvalue"])])
    header = ["", "comparator", "std err", *limit_headings(alpha), "difference", "its p-value"]
    assumes = comparator_in_words(last.analysis, last.comparator)
    footer = [f"{assumes}; {ours('difference')} is cse minus it."]
    if weak := [j for j, each in enumerate(over.records) if has_weak_proxies(each.analysis)]:
        footer.append(f"At {times_in_words(over, weak)}, weak proxies may make that p too small.")
    return [Table("", header, rows, "lrrrrrr", footer=footer)]


def _widening_in_words(over: RecordOverTime, frame: pd.DataFrame, alpha: float) -> list[str]:
    """Say at which times the limits allow for the proxies' strength, or are unbounded."""
    analyses = [record.analysis for record in over.records]
    widened = [j for j, analysis in enumerate(analyses) if is_widened(analysis, alpha)]
    found = []
    if widened:
        when = times_in_words(over, widened)
        found.append(
            f"The p-value and limits at {when} allow for the strength of the proxies, and so do not"
            " follow from the standard error."
        )
    unusual = [is_unbounded(each, alpha) or is_rejected(each, alpha) for each in analyses]

    def notes(record: Record) -> list[Caveat]:
        return widening_notes(record.analysis, alpha) * unusual[over.records.index(record)]

    found += [each.analyst for each in once_each(over, notes, every_wording=True)]
    for j in np.flatnonzero(np.isinf(frame["simultaneous_upper"]) & ~np.array(unusual)).tolist():
        when = times_in_words(over, [j])
        found.append(f"At {when}, the proxies are too weak to bound the simultaneous interval.")
    return found


def assumptions_table(over: RecordOverTime, clock: str) -> list[Table]:
    """Count who fell under each assumption of ``leavers=``, unless all are at random."""
    analyses = [record.analysis for record in over.records]
    used, rows = [AT_RANDOM, *references_used(analyses)], []
    for (time, analysis), arm in product(zip(over.times, analyses, strict=True), (1, 0)):
        counts = (f"{under_each(analysis, arm).get(each, 0):,}" for each in used)
        rows.append([f"{time:g}" * arm, analysis.study.arm_name(arm), *counts])
    title = "Patients whose outcomes had stopped, by what is assumed of them"
    is_shown = len(used) > 1 and any(under_each(each, 1) for each in analyses)
    return [Table(title, [clock, "", *used], rows, "ll" + "r" * len(used))] * is_shown


def summary_over_time(
    over: RecordOverTime, effects: Estimate, frame: pd.DataFrame, alpha: float
) -> Document:
    """Return the summary, given the effects and their ``summary_frame``."""
    analyses = [record.analysis for record in over.records]
    study, words = analyses[-1].study, Words(analyses[-1].study)
    write = column_format(frame["estimate"], frame["se"])
    parts: list[Table | str] = [
        f"cse is the mean change in {study.outcome_name} from the part of the treatment that does"
        f" not act on the event, {study.arm_name(1)} against {study.arm_name(0)}, among those who"
        f" would survive to each time under {study.arm_name(study.a_d)}.{survival_defined(study)}",
        model_table(analyses),
        _patients_table(over, frame),
        *_binary_tables(over),
        *assumptions_table(over, over.observed.clock),
        _effects_table(over, effects, frame, alpha),
        _formulas_table(over, write),
        _checks_table(over, frame),
        *_comparator_tables(over, write, alpha),
    ]
    notes = words.notes(once_each(over, summary_caveats))
    title = "Conditional Separable Effects Over Time"
    return words.document(Document(title, parts, notes, compact=True))


class Average(Printable):
    """The mean of the effects over the times. Print it to see all."""

    def __init__(self, over: RecordOverTime, effects: Estimate) -> None:
        self._over, self._estimate = over, mean_over_times(effects)

    @property
    def estimate(self) -> float:
        """The mean, in which each time counts alike."""
        return float(self._estimate.values[0])

    @property
    def se(self) -> float:
        """Its standard error."""
        return float(self._estimate.se[0])

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        """Return confidence limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        ndarray
            The lower limit and the upper.

        Warns
        -----
        WeakProxyWarning
            If the proxies are weak at some time, which only that time's own interval allows for.
        """
        warn_if_narrow(self._estimate)
        return np.asarray(self._estimate.interval(alpha)[0])

    def _document(self) -> Document:
        over = self._over
        study = over.records[-1].analysis.study
        words, when = Words(study), times_in_words(over, range(len(over.times)))
        notes = [f"This is the mean of cse at {when}, each among its own survivors."]
        return words.document(
            Document(
                f"Average Separable Effect on {study.outcome_name}",
                [estimate_table("", ["average"], [self._estimate], 0.05)],
                notes + words.notes(once_each(over, caveats)),
            )
        )
