"""Per-row scores: the influence function and the three identification formulas.

A score matrix has four columns, whose means are

* ``CROSS``: E[Y; alive] with the outcome component of the other arm,
* ``SAME``: E[Y; alive] with the outcome component of the reference arm,
* ``ALIVE``: the probability of surviving under the reference arm,
* ``BASE``: one. In a trial it carries the sampling error of the arm's share.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .arrays import Array
from .sample import Sample

CROSS, SAME, ALIVE, BASE = range(4)
FORMULAS = ("outcome", "hybrid", "treatment")


def formula_bridges(randomized: bool) -> dict[str, tuple[str, ...]]:
    """Return the fitted bridges that each formula relies on."""
    if randomized:
        return {"outcome": ("h1",), "hybrid": ("h1",), "treatment": ("q1",)}
    return {
        "outcome": ("h1", "h0_cross", "h0_same", "h2"),
        "hybrid": ("h1", "q0"),
        "treatment": ("q0", "q1"),
    }


def arm_weights(sample: Sample, bridges: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return q0 on the reference arm and q1 on the other arm's survivors."""
    other_alive = ~sample.reference & sample.alive
    return sample.reference * bridges["q0"], other_alive * bridges["q1"]


def robust_scores(sample: Sample, bridges: Mapping[str, Array]) -> Array:
    """Return the uncentred influence function, one row per unit."""
    y, alive, h1 = sample.outcome, sample.alive, bridges["h1"]
    q0, q1 = arm_weights(sample, bridges)
    cross = q1 * (y - h1) + q0 * alive * h1
    same, survival = q0 * alive * y, q0 * alive
    if sample.randomized:
        return np.array([cross, same, survival, q0]).T
    return np.array(
        [
            cross + (1 - q0) * bridges["h0_cross"],
            same + (1 - q0) * bridges["h0_same"],
            survival + (1 - q0) * bridges["h2"],
            np.ones(len(sample)),
        ]
    ).T


def score_slopes(sample: Sample, bridges: Mapping[str, Array], column: int) -> dict[str, Array]:
    """Return the derivative of one robust score in each bridge's value."""
    y, alive, h1 = sample.outcome, sample.alive, bridges["h1"]
    q0, q1 = arm_weights(sample, bridges)
    slopes = {}
    if column == CROSS:
        slopes = {"h1": q0 * alive - q1, "q1": (~sample.reference & alive) * (y - h1)}
    if not sample.randomized:
        name, target = (("h0_cross", h1), ("h0_same", y), ("h2", 1.0))[column]
        slopes[name] = 1 - q0
        slopes["q0"] = sample.reference * (alive * target - bridges[name])
    return slopes


def formula_means(sample: Sample, bridges: Mapping[str, Array]) -> Array:
    """Return the ``CROSS``, ``SAME`` and ``ALIVE`` means, one row per formula."""

    def mean(values: Array) -> float:
        return float(sample.weights @ values) / len(sample)

    q0, q1 = arm_weights(sample, bridges)
    y, survivor_weight = sample.outcome, q0 * sample.alive
    same, survival = mean(survivor_weight * y), mean(survivor_weight)
    hybrid = [mean(survivor_weight * bridges["h1"]), same, survival]
    if sample.randomized:
        return np.array([hybrid, hybrid, [mean(q1 * y), same, survival]])
    outcome = [mean(bridges[name]) for name in ("h0_cross", "h0_same", "h2")]
    return np.array([outcome, hybrid, [mean(q1 * y), same, mean(q1)]])
