"""The six bridge equations, as data. They are equations (2) to (7) of the paper.

Each bridge f solves E[S - T f(V_f) | V_g] = 0 on some rows. S is a product of an
indicator and at most one other quantity: the outcome or an earlier bridge.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .arrays import BoolArray, FloatArray
from .sample import Sample


@dataclass(frozen=True, kw_only=True)
class Bridge:
    """One row of the paper's table in Section A.4.1. Row sets are named as in :func:`row_sets`.

    The xi_1, p_1 and p_0 of its Section A.7 are h1, q1 and q0.
    """

    name: str
    # The row set on which the equation holds.
    rows: str
    # V_f and V_g, as blocks of the sample.
    inputs: tuple[str, ...]
    instruments: tuple[str, ...]
    # S is the indicator of a row set, times the outcome or a bridge if one is named.
    target_rows: str
    target_factor: str | None
    # T is the indicator of this row set.
    multiplier: str
    # Where the scores read the bridge; elsewhere its inputs may not exist.
    domain: str
    # A known lower bound, for backends with a positive link.
    floor: float | None = None

    @property
    def is_weight(self) -> bool:
        """Whether it is q0 or q1, and not an outcome bridge."""
        return self.multiplier != "all"

    @property
    def operator(self) -> tuple[object, ...]:
        """Everything but S: bridges that agree on this share a factorisation."""
        return (self.rows, self.inputs, self.instruments, self.multiplier, self.domain)


# A bridge comes after any that its target uses.
BRIDGES = (
    # (2): E[Y - h1(W, X) | Z, X] = 0 among the other arm's survivors.
    Bridge(
        name="h1",
        rows="other_alive",
        inputs=("W", "X0", "XT"),
        instruments=("Z", "X0", "XT"),
        target_rows="all",
        target_factor="outcome",
        multiplier="all",
        domain="alive",
    ),
    # (3): E[(1 - D) h1 - h0(W, X0; other) | Z, X0] = 0 in the reference arm.
    Bridge(
        name="h0_cross",
        rows="reference",
        inputs=("W", "X0"),
        instruments=("Z", "X0"),
        target_rows="alive",
        target_factor="h1",
        multiplier="all",
        domain="all",
    ),
    # (4): E[(1 - D) Y - h0(W, X0; reference) | Z, X0] = 0 in the reference arm.
    Bridge(
        name="h0_same",
        rows="reference",
        inputs=("W", "X0"),
        instruments=("Z", "X0"),
        target_rows="alive",
        target_factor="outcome",
        multiplier="all",
        domain="all",
    ),
    # (5): E[(1 - D) - h2(W, X0) | Z, X0] = 0 in the reference arm.
    Bridge(
        name="h2",
        rows="reference",
        inputs=("W", "X0"),
        instruments=("Z", "X0"),
        target_rows="alive",
        target_factor=None,
        multiplier="all",
        domain="all",
    ),
    # (6): E[1 - 1(reference) q0(Z, X0) | W, X0] = 0.
    Bridge(
        name="q0",
        rows="all",
        inputs=("Z", "X0"),
        instruments=("W", "X0"),
        target_rows="all",
        target_factor=None,
        multiplier="reference",
        domain="all",
        floor=1.0,
    ),
    # (7): E[1(reference) q0 - 1(other) q1(Z, X) | W, X] = 0 among the survivors.
    Bridge(
        name="q1",
        rows="alive",
        inputs=("Z", "X0", "XT"),
        instruments=("W", "X0", "XT"),
        target_rows="reference",
        target_factor="q0",
        multiplier="other",
        domain="alive",
        floor=0.0,
    ),
)
BRIDGE_NAMES = tuple(bridge.name for bridge in BRIDGES)


def row_sets(sample: Sample) -> dict[str, BoolArray]:
    """Return the Boolean masks that the table refers to by name."""
    return {
        "all": np.ones(len(sample), dtype=bool),
        "alive": sample.alive,
        "reference": sample.reference,
        "other": ~sample.reference,
        "other_alive": ~sample.reference & sample.alive,
    }


def target_of(bridge: Bridge, sample: Sample, fitted: Mapping[str, FloatArray]) -> FloatArray:
    """Return S on all the rows, given the values of the earlier bridges."""
    indicator = row_sets(sample)[bridge.target_rows].astype(float)
    if bridge.target_factor is None:
        return indicator
    return indicator * {**fitted, "outcome": sample.outcome}[bridge.target_factor]


def residuals_of(bridge: Bridge, sample: Sample, fitted: Mapping[str, FloatArray]) -> FloatArray:
    """Return S - T f on the rows of a bridge's equation."""
    masks = row_sets(sample)
    residuals = target_of(bridge, sample, fitted) - masks[bridge.multiplier] * fitted[bridge.name]
    return np.asarray(residuals[masks[bridge.rows]])


def bridges_to_fit(randomized: bool, proximal: bool = True) -> tuple[Bridge, ...]:
    """Return the table for a design. A trial needs only h1 and q1 (supplement, Section A.7).

    With ``proximal=False`` both proxies are ordinary covariates, which gives the
    estimator that assumes no unmeasured confounding (Section A.8.2).
    """
    table = tuple(b for b in BRIDGES if not randomized or b.name in ("h1", "q1"))
    if proximal:
        return table
    pooled = [("W", "Z", *bridge.inputs[1:]) for bridge in table]
    return tuple(
        replace(bridge, inputs=blocks, instruments=blocks)
        for bridge, blocks in zip(table, pooled, strict=True)
    )


def known_bridges(sample: Sample) -> dict[str, FloatArray]:
    """Return the bridges that the design fixes: in a trial, q0 is one over the arm's share."""
    if not sample.randomized:
        return {}
    share = np.average(sample.reference, weights=sample.weights)
    return {"q0": np.full(len(sample), 1 / share)}
