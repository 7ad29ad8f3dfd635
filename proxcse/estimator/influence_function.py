"""Per-row scores: the influence function and the three identification formulas.

A score matrix has four columns, whose means are

* ``CROSS`` (phi_b): E[Y; alive] with the outcome component of the other arm,
* ``SAME`` (phi_a): E[Y; alive] with the outcome component of the reference arm,
* ``ALIVE`` (phi_L): the probability of surviving under the reference arm,
* ``BASE``: one. In a trial it carries the sampling error of the arm's share.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray
from ..core.sample import Sample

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


def _identification_scores(
    formula: str, sample: Sample, bridges: Mapping[str, FloatArray]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return what an identification formula averages for ``CROSS``, ``SAME`` and ``ALIVE``."""
    if formula == "outcome" and not sample.randomized:
        return bridges["h0_cross"], bridges["h0_same"], bridges["h2"]
    survivor_weight = sample.reference * bridges["q0"] * sample.alive
    same = survivor_weight * sample.outcome
    if formula != "treatment":
        return survivor_weight * bridges["h1"], same, survivor_weight
    _, w1 = arm_weights(sample, bridges)
    return w1 * sample.outcome, same, survivor_weight if sample.randomized else w1


def identification_means(sample: Sample, bridges: Mapping[str, FloatArray]) -> FloatArray:
    """Return the ``CROSS``, ``SAME`` and ``ALIVE`` means, one row per identification formula."""
    by_formula = (_identification_scores(name, sample, bridges) for name in IDENTIFICATION_FORMULAS)
    return np.array([[sample.weights @ score for score in row] for row in by_formula]) / len(sample)


@dataclass(frozen=True, eq=False)
class FormulaTerms:
    """An identification formula's ``ratio`` = (cross - same) / ``survival``, row by row.

    ``terms`` are each row's cross - same - ratio * alive, and ``slopes`` their
    derivatives in the bridges' values.
    """

    ratio: float
    survival: float
    terms: FloatArray
    slopes: dict[str, FloatArray]
    relies_on: tuple[str, ...]


def formula_terms(formula: str, sample: Sample, bridges: Mapping[str, FloatArray]) -> FormulaTerms:
    """Return an identification formula. It reads only the bridges that it relies on."""
    y = sample.outcome
    survivor = sample.reference & sample.alive
    cross, same, alive = _identification_scores(formula, sample, bridges)
    survival = float(sample.weights @ alive) / len(sample)
    ratio = float(sample.weights @ (cross - same)) / len(sample) / (survival or np.nan)
    if formula == "treatment":
        divisor = 0.0 if sample.randomized else ratio
        slopes = {"q1": (~sample.reference & sample.alive) * (y - divisor), "q0": survivor * -y}
    elif formula == "hybrid" or sample.randomized:
        slopes = {"h1": survivor * bridges["q0"], "q0": survivor * (bridges["h1"] - y - ratio)}
    else:
        ones = np.ones(len(sample))
        slopes = {"h0_cross": ones, "h0_same": -ones, "h2": -ratio * ones}
    relies_on = identification_bridges(sample.randomized)[formula]
    return FormulaTerms(ratio, survival, cross - same - ratio * alive, slopes, relies_on)


def effect_sign(a_d: int) -> int:
    """Return the factor that turns "other arm less reference arm" into "treated less control"."""
    return 1 - 2 * a_d
