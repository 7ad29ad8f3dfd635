"""The six bridge equations, as data.

Each bridge f solves E[S - T f(V_f) | V_g] = 0 on some rows. S is a product of an
indicator and at most one other quantity: the outcome or an earlier bridge.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array
from .sample import Sample


@dataclass(frozen=True)
class Bridge:
    """One row of the table. Row sets are named as in :func:`row_sets`."""

    name: str
    rows: str
    inputs: tuple[str, ...]
    instruments: tuple[str, ...]
    target_rows: str
    target_factor: str | None
    multiplier: str
    # Where the scores read the bridge; elsewhere its inputs may not exist.
    domain: str
    # A known lower bound, for backends with a positive link.
    floor: float | None = None

    @property
    def operator(self) -> tuple[object, ...]:
        """Everything but S: bridges that agree on this share a factorisation."""
        return (self.rows, self.inputs, self.instruments, self.multiplier, self.domain)


_WX, _ZX = ("W", "X0", "XT"), ("Z", "X0", "XT")
_WX0, _ZX0 = ("W", "X0"), ("Z", "X0")

# A bridge comes after any that its target uses.
BRIDGES = (
    Bridge("h1", "other_alive", _WX, _ZX, "all", "outcome", "all", "alive"),
    Bridge("h0_cross", "reference", _WX0, _ZX0, "alive", "h1", "all", "all"),
    Bridge("h0_same", "reference", _WX0, _ZX0, "alive", "outcome", "all", "all"),
    Bridge("h2", "reference", _WX0, _ZX0, "alive", None, "all", "all"),
    Bridge("q0", "all", _ZX0, _WX0, "all", None, "reference", "all", floor=1.0),
    Bridge("q1", "alive", _ZX, _WX, "reference", "q0", "other", "alive", floor=0.0),
)
BRIDGE_NAMES = tuple(bridge.name for bridge in BRIDGES)


def row_sets(sample: Sample) -> dict[str, Array]:
    """Return the Boolean masks that the table refers to by name."""
    return {
        "all": np.ones(len(sample), dtype=bool),
        "alive": sample.alive,
        "reference": sample.reference,
        "other": ~sample.reference,
        "other_alive": ~sample.reference & sample.alive,
    }


def bridges_to_fit(randomized: bool, proximal: bool = True) -> tuple[Bridge, ...]:
    """Return the table for a design.

    With ``proximal=False`` both proxies are ordinary covariates, which gives the
    estimator that assumes no unmeasured confounding.
    """
    table = tuple(b for b in BRIDGES if not randomized or b.name in ("h1", "q1"))
    if proximal:
        return table
    pooled = [("W", "Z", *bridge.inputs[1:]) for bridge in table]
    return tuple(
        replace(bridge, inputs=blocks, instruments=blocks)
        for bridge, blocks in zip(table, pooled, strict=True)
    )


def known_bridges(sample: Sample) -> dict[str, Array]:
    """Return the bridges that the design fixes: q0 = 1 / P(A = a_d) in a trial."""
    if not sample.randomized:
        return {}
    share = np.average(sample.reference, weights=sample.weights)
    return {"q0": np.full(len(sample), 1 / share)}
