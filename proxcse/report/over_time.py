"""The tables of the effect over time: a row for each time, and their average."""

from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd

from ..core.arrays import FloatArray, IntArray
from ..core.caveats import Caveat
from ..core.records import Analysis, Record, RecordOverTime, missing_companion
from ..core.removed import kept
from ..diagnostics.averages import strength_table
from ..diagnostics.rules.across_times import once_each, times_in_words
from ..diagnostics.rules.all_caveats import caveats
from ..diagnostics.rules.imputed import imputed_counts
from ..diagnostics.rules.leaver_notes import has_own_rule, references_used, under_each
from ..imputation.reference_based import AT_RANDOM
from ..inference.hypotheses import heterogeneity_test, warn_if_narrow
from ..inference.wald import Estimate
from .estimate_tables import equality_sentence, estimate_table, limit_cells
from .neutral import survival_defined
from .printable import Printable
from .render.document import Document, Table
from .render.numbers import column_format, fixed, significant
from .summary import model_table
from .violations import violations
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


def missing_tipping_point(analysis: Analysis, alpha: float, null: float = 0.0) -> float:
    """Return how much lower the treated arm's imputed outcomes must be to change the verdict."""
    if missing_companion(1) not in analysis.fits[0].companions.labels:
        return np.inf
    violation = violations(analysis, "missing", analysis.study.labels[1])[1]
    return violation.curve.against(null).tipping_point(alpha)


def _effects_table(over: RecordOverTime, frame: pd.DataFrame) -> Table:
    write = column_format(frame["estimate"], frame["se"])
    rows = [
        [
            f"{time:g}",
            *(f"{row[key]:.0f}" for key in ("at_risk", "survived", "observed")),
            *map(write, row[["estimate", "se"]]),
            *limit_cells(row["simultaneous_lower"], row["simultaneous_upper"], write),
            fixed(row["first_stage_f"], 1),
        ]
        for time, (_, row) in zip(over.times, frame.iterrows(), strict=True)
    ]
    header = [over.observed.clock, "at risk", "survived", "observed", "cse"]
    return Table("", [*header, "std err", "sim. low", "sim. up", "F"], rows, "l" + "r" * 8)


def _widening_in_words(over: RecordOverTime, frame: pd.DataFrame, alpha: float) -> list[str]:
    """Say at which times the limits allow for the proxies' strength, or are unbounded."""
    analyses = [record.analysis for record in over.records]
    widened = [j for j, analysis in enumerate(analyses) if is_widened(analysis, alpha)]
    found = []
    if widened:
        when = times_in_words(over, widened)
        found.append(f"The limits at {when} allow for the strength of the proxies.")
    unusual = [is_unbounded(each, alpha) or is_rejected(each, alpha) for each in analyses]

    def notes(record: Record) -> list[Caveat]:
        return widening_notes(record.analysis, alpha) * unusual[over.records.index(record)]

    found += [each.analyst for each in once_each(over, notes, every_wording=True)]
    for j in np.flatnonzero(np.isinf(frame["simultaneous_upper"]) & ~np.array(unusual)).tolist():
        when = times_in_words(over, [j])
        found.append(f"At {when}, the proxies are too weak to bound the simultaneous interval.")
    return found


def _imputed_table(over: RecordOverTime, alpha: float) -> list[Table]:
    rows = []
    for time, record in zip(over.times, over.records, strict=True):
        counts, point = (
            imputed_counts(record.analysis),
            missing_tipping_point(record.analysis, alpha),
        )
        numbers = [f"{counts['left']:.0f}", f"{counts['events']:.1f}", f"{counts['outcomes']:.0f}"]
        rows.append([f"{time:g}", *numbers, "none" if np.isinf(point) else significant(point)])
    header = ["", "had left", "events imputed", "outcomes imputed", "tipping point"]
    analyses = [record.analysis for record in over.records]
    width = 3 if has_own_rule(analyses) else len(header)
    table = Table("", header[:width], [row[:width] for row in rows], "lrrrr"[:width])
    return [table] * any(each.tables("imputed") for each in analyses)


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
    analysis = over.records[-1].analysis
    study, words = analysis.study, Words(analysis.study)
    imputed = _imputed_table(over, alpha)
    parts: list[Table | str] = [
        f"cse is the mean change in {study.outcome_name} from the part of the treatment that does"
        f" not act on the event, {study.arm_name(1)} against {study.arm_name(0)}, among those who"
        f" would survive to each time under {study.arm_name(study.a_d)}.{survival_defined(study)}",
        model_table(analysis, with_terms=False),
        _effects_table(over, frame),
        *_widening_in_words(over, frame, alpha),
    ]
    notes = [
        f"The limits are at {100 * (1 - alpha):g}%, for all the times at once. Those at risk were"
        " followed and free of the event at the time before. Those who survived are known to have,"
        " and the observed have the outcome. F is the proxies' strength."
    ]
    if len(over.times) > 1:
        parts.append(estimate_table("", ["average"], [mean_over_times(effects)], alpha))
        parts.append(equality_sentence(heterogeneity_test(effects)))
        notes.append(OWN_SURVIVORS)
    if imputed and not has_own_rule([record.analysis for record in over.records]):
        notes.append(
            f"The tipping point is how much lower the missing outcomes under {study.arm_name(1)}"
            " would have to be than imputed, for that time's own interval to start or stop"
            " including zero."
            + " Where the proxies are weak, it is only a rough guide."
            * bool(effects.weak)
        )
    notes += words.notes(once_each(over, caveats))
    return words.document(
        Document(
            "Conditional Separable Effects Over Time",
            parts + imputed + assumptions_table(over, over.observed.clock),
            notes,
        )
    )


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
