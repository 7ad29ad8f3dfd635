"""One estimate of survival for all the outcomes of a trial.

Each outcome's weights balance its own proxies and covariates. Any of them would serve for survival,
which needs no proxies in a trial, but each would give a slightly different figure. So one
outcome's weights serve for all. No effect on an outcome depends on that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

from ..core.records import Analysis, Fit, Record
from ..data.allocation import weighted_by
from ..inference.arms import CohortByArm


def with_one_survival(records: Sequence[Record]) -> list[Record]:
    """Return the records of all the outcomes at one time, with the survival of one of them."""

    def allocation(record: Record) -> set[str]:
        return set(weighted_by(record.analysis.study.allocation))

    # Weights that undo an unequal allocation are needed. Those of a complete outcome have no
    # imputations, and so can serve any other. Among equals, the first serves.
    lender = min(records, key=lambda each: (-len(allocation(each)), len(each.analysis.fits)))

    def shared(fit: Fit, lent: Fit) -> Fit:
        if fit.trial is None or lent.trial is None:
            return fit
        arms = CohortByArm.weighted(fit.cohort, lent.trial, lender.analysis.study.a_d)
        survival = arms.mean(fit.cohort.alive, fit.cohort.reference).named("survival")
        return replace(fit, cohort=replace(fit.cohort, survival=survival, trial=lent.trial))

    def edited(analysis: Analysis) -> Analysis:
        fits = map(shared, analysis.fits, cycle(lender.analysis.fits))
        return replace(analysis, fits=tuple(fits))

    def borrowing(record: Record) -> Record:
        if record is lender or not allocation(record) <= allocation(lender):
            return record
        comparator = record.comparator and edited(record.comparator)
        return replace(record, analysis=edited(record.analysis), comparator=comparator)

    return list(map(borrowing, records))
