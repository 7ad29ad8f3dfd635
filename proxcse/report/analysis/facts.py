"""What kind of study a fit is, which decides the sentences that are true of it."""

from __future__ import annotations

import numpy as np

from ...core.records import Analysis, Study
from ...core.removed import kept

MOST_LISTED_VISITS = 12


@kept("has events")
def has_events(analysis: Analysis) -> bool:
    """Say whether anyone had the event, in the data or in some imputation."""
    return not all(fit.cohort.alive.all() for fit in analysis.fits)


def is_divided(analysis: Analysis) -> bool:
    """Say whether the effect is that of a part of the treatment, and not of the whole."""
    return has_events(analysis) or bool(analysis.study.terms["XT"])


@kept("is binary")
def has_binary_outcome(analysis: Analysis) -> bool:
    """Say whether the means are proportions."""
    return bool(np.isin(analysis.fits[0].units.outcome, (0, 1)).all())


def imputes_courses(study: Study) -> bool:
    """Say whether the model came from the visits, and so keeps and imputes those who left."""
    return study.landmark is not None and study.landmark.leavers is not None


def n_at_step(study: Study, step: str) -> int:
    """Return how many patients a step of the flow has."""
    return sum(study.flow[step].values())
