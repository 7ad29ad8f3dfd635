"""One estimate of survival for all the outcomes of a trial.

Each outcome's weights balance its own proxies and covariates. Any of them would serve for survival,
which needs no proxies in a trial, but each would give a slightly different figure. So the first
outcome's weights serve for all. No effect on an outcome depends on that.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import cycle

from ..core.records import Analysis, Fit, Record
from ..data.allocation import weighted_by
from ..inference.arms import CohortByArm


def with_survival_of(first: Record, record: Record) -> Record:
    """Return the record of a further outcome, with the survival of the first at that time."""

    def shared(fit: Fit, lender: Fit) -> Fit:
        if fit.trial is None or lender.trial is None:
            return fit
        arms = CohortByArm.weighted(fit.cohort, lender.trial, first.analysis.study.a_d)
        survival = arms.mean(fit.cohort.alive, fit.cohort.reference).named("survival")
        return replace(fit, cohort=replace(fit.cohort, survival=survival, trial=lender.trial))

    def edited(analysis: Analysis) -> Analysis:
        return replace(analysis, fits=tuple(map(shared, analysis.fits, cycle(first.analysis.fits))))

    # Weights that undo an unequal allocation are needed, and another formula may lack their terms.
    allocations = [set(weighted_by(each.analysis.study.allocation)) for each in (first, record)]
    if record is first or not allocations[0] >= allocations[1]:
        return record
    comparator = record.comparator and edited(record.comparator)
    return replace(record, analysis=edited(record.analysis), comparator=comparator)
