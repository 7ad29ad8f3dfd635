"""The spread of the weights q0 and q1."""

from __future__ import annotations

from ..core.arrays import BoolArray
from ..core.records import Fit


def weighted_rows(fit: Fit) -> dict[str, BoolArray]:
    """Return each fitted weight's name with a mask of the rows that it weights."""
    rows = {"q0": fit.units.reference, "q1": ~fit.units.reference & fit.units.alive}
    return {name: mask for name, mask in rows.items() if name in fit.bridge_fit}


def overlap(fit: Fit) -> dict[str, dict[str, float]]:
    """Describe each fitted weight. The effective sample size is Kish's."""
    table = {}
    for name, rows in weighted_rows(fit).items():
        q = fit.bridges[name][rows]
        total = q * fit.units.weights[rows]
        table[name] = {
            "n": len(q),
            "min": float(q.min()),
            "max": float(q.max()),
            "negative_share": float((q < 0).mean()),
            "effective_n": float(max(total.sum(), 0.0) ** 2 / max(float(total @ total), 1e-300)),
        }
    return table
