"""Per-row scores: the influence function and the three identification formulas.

A score matrix has four columns, whose means are

* ``CROSS`` (phi_b): E[Y; alive] with the outcome component of the other arm,
* ``SAME`` (phi_a): E[Y; alive] with the outcome component of the reference arm,
* ``ALIVE`` (phi_L): the probability of surviving under the reference arm,
* ``BASE``: one. In a trial it carries the sampling error of the arm's share.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .arrays import FloatArray
from .sample import Sample

CROSS, SAME, ALIVE, BASE = range(4)
IDENTIFICATION_FORMULAS = ("outcome", "hybrid", "treatment")


def identification_bridges(randomized: bool) -> dict[str, tuple[str, ...]]:
    """Return the fitted bridges that each identification formula relies on."""
    if randomized:
        return {"outcome": ("h1",), "hybrid": ("h1",), "treatment": ("q1",)}
    return {
        "outcome": ("h1", "h0_cross", "h0_same", "h2"),
        "hybrid": ("h1", "q0"),
        "treatment": ("q0", "q1"),
    }


def arm_weights(sample: Sample, bridges: Mapping[str, FloatArray]) -> tuple[FloatArray, FloatArray]:
    """Return w0 and w1: q0 on the reference arm, q1 on the other's survivors, else zero."""
    other_alive = ~sample.reference & sample.alive
    return sample.reference * bridges["q0"], other_alive * bridges["q1"]


def robust_scores(sample: Sample, bridges: Mapping[str, FloatArray]) -> FloatArray:
    """Return the uncentred influence function, one row per unit."""
    y = sample.outcome
    alive = sample.alive
    h1 = bridges["h1"]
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
    """Return the derivative of one robust score in each bridge's value."""
    y = sample.outcome
    alive = sample.alive
    h1 = bridges["h1"]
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


def identification_means(sample: Sample, bridges: Mapping[str, FloatArray]) -> FloatArray:
    """Return the ``CROSS``, ``SAME`` and ``ALIVE`` means, one row per identification formula."""

    def mean(values: FloatArray) -> float:
        return float(sample.weights @ values) / len(sample)

    w0, w1 = arm_weights(sample, bridges)
    y = sample.outcome
    survivor_weight = w0 * sample.alive
    same = mean(survivor_weight * y)
    survival = mean(survivor_weight)
    hybrid = [mean(survivor_weight * bridges["h1"]), same, survival]
    if sample.randomized:
        return np.array([hybrid, hybrid, [mean(w1 * y), same, survival]])
    outcome = [mean(bridges[name]) for name in ("h0_cross", "h0_same", "h2")]
    return np.array([outcome, hybrid, [mean(w1 * y), same, mean(w1)]])
