"""The outcomes of treated patients after their last visit, if they then fare like controls.

Both assumptions are those of Carpenter, Roger and Kenward (2013). Under "copy reference", the
control arm's regressions are applied to the patient's own history. Under "jump to reference", the
treatment's mean effect is first taken out of that history, so none of it is carried on.
"""

from __future__ import annotations

import numpy as np

from ...core.arrays import FloatArray, IntArray
from .walk import Walk

AT_RANDOM, JUMP, COPY = "at random", "jump to reference", "copy reference"
LEAVERS = (AT_RANDOM, JUMP, COPY)


def like_controls(treated: Walk, control: Walk, leavers: str, rng: np.random.Generator) -> IntArray:
    """Return the treated arm's sources. Its events and its other columns stay its own."""
    readings = treated.courses.readings
    is_seen = np.array([(each.latest >= 0) & each.column.is_outcome for each in readings])
    has_stopped = np.cumsum(is_seen[::-1], axis=0)[::-1] == 0
    sources, values = treated.sources.copy(), treated.values(treated.sources)
    if leavers == JUMP:
        values -= _mean_course(treated, treated) - _mean_course(treated, control)
    for j, reading in enumerate(readings):
        patients = np.flatnonzero(has_stopped[j] & reading.column.is_outcome)
        if len(patients):
            recipients = treated.predictors(values[:, patients], j, patients)
            sources[j, patients] = control.regressions[j].draw(recipients, rng)
            values[j, patients] = reading.column.form[sources[j, patients]]
    return sources


def _mean_course(patients: Walk, arm: Walk) -> FloatArray:
    """Return what an arm's regressions expect of some patients from their baseline alone."""
    means = np.zeros(patients.sources.shape)
    everyone = np.arange(len(patients.courses.ends))
    for j, regression in enumerate(arm.regressions):
        # A factor has no mean to take out.
        if regression.column.measure.kind != "factor":
            means[j] = regression.posterior.drawn(patients.predictors(means, j, everyone))
    return means
