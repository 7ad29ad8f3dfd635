"""The influence function of the paper's Theorem 5.1, as each row's scores.

A score matrix has four columns, whose means are

* ``CROSS``, equation (9): E[Y; alive] with the outcome component of the other arm,
* ``SAME``, equation (10): E[Y; alive] with the outcome component of the reference arm,
* ``ALIVE``, equation (11): the probability of surviving under the reference arm,
* ``BASE``: one. In a trial it carries the sampling error of the arm's share.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core.arrays import FloatArray
from ..core.sample import Sample

CROSS, SAME, ALIVE, BASE = range(4)


def arm_weights(sample: Sample, bridges: Mapping[str, FloatArray]) -> tuple[FloatArray, FloatArray]:
    """Return w0 and w1: q0 on the reference arm, q1 on the other's survivors, else zero."""
    other_alive = ~sample.reference & sample.alive
    return sample.reference * bridges["q0"], other_alive * bridges["q1"]


def influence_function(sample: Sample, bridges: Mapping[str, FloatArray]) -> FloatArray:
    """Return the scores of equations (9) to (11), as (row, score). They are

        CROSS = w1 (Y - h1) + w0 ((1 - D) h1 - h0_cross) + h0_cross,
        SAME  =               w0 ((1 - D) Y  - h0_same)  + h0_same,
        ALIVE =               w0 ((1 - D)    - h2)       + h2.

    A trial knows q0, and has no need of the h0 and h2 bridges (supplement, Theorem A.4).
    """
    y, alive, h1 = sample.outcome, sample.alive, bridges["h1"]
    w0, w1 = arm_weights(sample, bridges)
    cross = w1 * (y - h1) + w0 * alive * h1
    same = w0 * alive * y
    survival = w0 * alive
    if sample.randomized:
        return np.array([cross, same, survival, w0]).T
    return np.array(
        [
            cross + (1 - w0) * bridges["h0_cross"],
            same + (1 - w0) * bridges["h0_same"],
            survival + (1 - w0) * bridges["h2"],
            np.ones(len(sample)),
        ]
    ).T


def score_derivatives(
    sample: Sample, bridges: Mapping[str, FloatArray], score: int
) -> dict[str, FloatArray]:
    """Return the derivative of one of those scores in each bridge's value."""
    y, alive, h1 = sample.outcome, sample.alive, bridges["h1"]
    w0, w1 = arm_weights(sample, bridges)
    derivatives: dict[str, FloatArray] = {}
    if score == CROSS:
        derivatives = {"h1": w0 * alive - w1, "q1": (~sample.reference & alive) * (y - h1)}
    if not sample.randomized:
        bridge_and_factor = {
            CROSS: ("h0_cross", h1),
            SAME: ("h0_same", y),
            ALIVE: ("h2", np.ones_like(y)),
        }
        name, factor = bridge_and_factor[score]
        derivatives[name] = 1 - w0
        derivatives["q0"] = sample.reference * (alive * factor - bridges[name])
    return derivatives


def uncentred(scores: FloatArray, centre: float) -> FloatArray:
    """Turn the scores of Y - centre, which lie along the last axis, into those of Y."""
    restored = scores.copy(order="K")
    restored[..., CROSS : SAME + 1] += centre * scores[..., ALIVE, None]
    return restored
