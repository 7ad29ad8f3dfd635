"""The courses of treated patients after their last outcome, if they then fare like controls.

The assumptions are those of Carpenter, Roger and Kenward (2013). Each draws every later column from
the control arm's regressions, so that none of them can carry the treatment's effect on.

* "copy reference" applies those regressions to the patient's own history.
* "jump to reference" applies them to the history that the patient would have had as a control: at
  each visit, the value that stands among like controls as their own does among the treated. For
  normal columns with one covariance, that is their own value less the treatment's effect.
* "copy increments in reference" then adds the effect that the arm had reached at their last visit.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ..core.arrays import FloatArray, IntArray
from .histories import Past, RepeatedColumn
from .sequential import SequentialImputer, predictors

AT_RANDOM, JUMP, COPY = "at random", "jump to reference", "copy reference"
INCREMENTS = "copy increments in reference"
LEAVERS = (AT_RANDOM, JUMP, COPY, INCREMENTS)


def like_controls(
    treated: SequentialImputer,
    control: SequentialImputer,
    leavers: NDArray[np.str_],
    rng: np.random.Generator,
) -> IntArray:
    """Return the treated arm's sources, given each patient's assumption. Events stay its own."""
    courses, sources = treated.courses, treated.sources.copy()
    as_controls = _as_controls(treated, control, rng)
    history = Past.at_start(courses)
    effects = {column: np.zeros(len(leavers)) for column in history.tracks}
    for j, reading in enumerate(courses.readings):
        column, own = reading.column, treated.values(j)
        alive = ~courses.is_dead(reading.time)
        has_left = (reading.time > courses.last_outcome[column]) & (leavers != AT_RANDOM)
        values = np.where(leavers == COPY, own, as_controls[j])
        if has_left.any():
            recipients = predictors(treated.baseline, history).take(np.flatnonzero(has_left))
            drawn = control.laws[j].draw(recipients, 1, rng)[0]
            values[has_left] = column.form[drawn]
            is_moved = effects[column][has_left] != 0
            if is_moved.any():
                moved = _moved(column, values, effects[column], as_controls[j][alive], rng)
                drawn = np.where(is_moved, column.support.nearest(moved[has_left]), drawn)
            # What was seen of another column after the last outcome is data, and stays.
            sources[j, has_left] = np.where(treated.gaps[j, has_left], drawn, sources[j, has_left])
        if (keeping := ~has_left & (leavers == INCREMENTS)).any():
            effects[column][keeping] = _effect(column, own[alive], as_controls[j][alive])
        history = history.then(column, values)
    return sources


def _as_controls(
    treated: SequentialImputer, control: SequentialImputer, rng: np.random.Generator
) -> list[FloatArray]:
    """Return each reading's values, had the treated patients been controls."""
    own = other = Past.at_start(treated.courses)
    found = []
    for j, reading in enumerate(treated.courses.readings):
        values = treated.values(j)
        standing = treated.laws[j].standing(values, predictors(treated.baseline, own), rng)
        found.append(control.laws[j].value_at(standing, predictors(treated.baseline, other)))
        own, other = own.then(reading.column, values), other.then(reading.column, found[j])
    return found


def _effect(column: RepeatedColumn, own: FloatArray, as_controls: FloatArray) -> float:
    """Return how far the treatment moves a column: its mean, or for levels their probits."""
    if column.measure.kind == "continuous":
        return float(own.mean() - as_controls.mean())
    cuts = column.support.grouped.lowest[1:]
    above = (np.array([own, as_controls])[..., None] >= cuts).sum(axis=1)
    shares = (above + 0.5) / (len(own) + 1)
    weights = shares.mean(axis=0) * (1 - shares.mean(axis=0))
    return float(weights @ (ndtri(shares[0]) - ndtri(shares[1])) / max(weights.sum(), 1e-300))


def _moved(
    column: RepeatedColumn,
    values: FloatArray,
    effects: FloatArray,
    as_controls: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Add the effects. Levels move along a normal scale that underlies those of ``as_controls``."""
    if column.measure.kind == "continuous":
        return np.asarray(values + effects)
    ordered = np.sort(as_controls)
    ranks = rng.uniform(*(ordered.searchsorted(values, side) for side in ("left", "right")))
    moved = ndtr(ndtri(ranks / len(ordered)) + effects) * len(ordered)
    return ordered[np.minimum(moved.astype(int), len(ordered) - 1)]
