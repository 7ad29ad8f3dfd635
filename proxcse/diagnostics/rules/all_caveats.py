"""Everything that qualifies an estimate, for any table that shows one."""

from __future__ import annotations

from ...core.caveats import Caveat
from ...core.records import Analysis, Record, Study
from .all_notes import clipping_notes, fit_notes
from .all_warnings import fit_warnings
from .baseline_imbalance import unbalanced_arms
from .formulas import formula_doubts
from .imputed import imputed_notes
from .stability import constant_arm

# These ask for no action, so the summary leaves them to the diagnostics and the report.
_FOR_THE_RECORD = {"clipped propensity", "comparator: clipped propensity", "refitted errors"}


def caveats(record: Record) -> list[Caveat]:
    """Return the warnings, then the notes on the data, the checks and the fitting."""
    analysis = record.analysis
    found = [caveat for _, caveat in fit_warnings(record)] + data_caveats(analysis)
    return found + fit_notes(analysis) + fitting_notes(analysis)


def summary_caveats(record: Record) -> list[Caveat]:
    """Return the notes of a summary, which also shows the formulas and the comparator."""
    analysis = record.analysis
    omitted = _FOR_THE_RECORD | ({"few clusters"} if analysis.method.small_sample_terms else set())
    found = caveats(record) + formula_doubts(analysis) + comparator_caveats(record)
    return [each for each in found if each.code not in omitted]


def fitting_notes(analysis: Analysis) -> list[Caveat]:
    """Return what was noted while the bridges were fitted."""
    return [note for fit in analysis.fits for note in fit.notes]


def saved_caveats(study: Study) -> list[Caveat]:
    """Return what was found while the tables were read."""
    return [*study.caveats, *(study.landmark.caveats if study.landmark else ())]


def data_caveats(analysis: Analysis) -> list[Caveat]:
    """Return the notes on the data, which hold whatever is estimated from them."""
    found = saved_caveats(analysis.study) + imputed_notes(analysis)
    if analysis.study.is_pooled:
        found.append(
            Caveat(
                "pooled", "", "Missing values were imputed beforehand, by the analyst's own model."
            )
        )
    return found


def comparator_caveats(record: Record) -> list[Caveat]:
    """Return what qualifies the comparator, besides what it shares with the proximal fit."""
    if record.comparator is None:
        return []
    own = [caveat for _, caveat in fit_warnings(Record(record.index, record.comparator))]
    return [
        Caveat(
            f"comparator: {each.code}",
            f"Comparator: {each.analyst}",
            f"For the comparator: {each.reader}",
            each.who,
        )
        for each in own + clipping_notes(record.comparator)
        if each not in unbalanced_arms(record.analysis) + constant_arm(record.analysis)
    ]
