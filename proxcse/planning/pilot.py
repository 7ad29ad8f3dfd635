"""A study like a pilot, but of another size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..core.records import Record
from ..diagnostics.averages import strength_table
from ..inference.estimates import parameters
from ..inference.widening import WEAK_F
from .trial import weak_chance


@dataclass(frozen=True)
class Pilot:
    """A fit of ``n`` patients. Its weakest first stage had this ``f``, on ``n_rows`` of them."""

    n: int
    variance: float
    ordinary_variance: float
    f: float
    n_rows: float
    needs_proxies: bool

    @classmethod
    def of(cls, record: Record) -> Pilot:
        """Count all who entered and were not left out, since a new study will lose as many."""
        analysis, flow = record.analysis, record.analysis.study.flow
        if not analysis.method.proximal:
            raise ValueError("power() is for the proximal results, not for their comparator.")
        n = len(record.index)
        if flow is not None:
            n = int(sum(flow["entered"].values()) - sum(flow["left out"].values()))
        se = parameters(analysis).se[0]
        if not se > 0:
            raise ValueError(f"The pilot's standard error is {se:g}, so it cannot size a study.")
        ordinary = parameters(record.comparator).se[0] if record.comparator else np.nan
        row = min(strength_table(analysis).values(), key=lambda each: each["first_stage_f"])
        needed = analysis.study.needs_proxies
        return cls(n, n * se**2, n * ordinary**2, row["first_stage_f"], row["n"], needed)

    @property
    def is_weak(self) -> bool:
        """Whether weak proxies make the pilot's standard error a poor guide."""
        return self.needs_proxies and self.f < WEAK_F

    def se(self, n: float) -> float:
        """Return the standard error, which falls with the root of the size."""
        return float(np.sqrt(self.variance / n))

    def power(self, n: float, effect: float, alpha: float) -> float:
        """Return the chance that the interval excludes zero."""
        return float(ndtr(np.array([1, -1]) * effect / self.se(n) + ndtri(alpha / 2)).sum())

    def weak_chance(self, n: float) -> float:
        """Return the chance of a warning of weak proxies. One unit of the pilot's F is noise."""
        signal = max(self.f - 1, 0.0)
        correlation = np.sqrt(signal / (signal + self.n_rows))
        return weak_chance(correlation, self.n_rows * n / self.n) if self.needs_proxies else 0.0

    @property
    def assumptions(self) -> str:
        """What the figures rest on, as sentences."""
        text = (
            "This assumes the same design, survival, missing values and proxies as in a pilot of"
            f" {self.n:,}, whose standard error of {self.se(self.n):.3g} is taken as known."
        )
        weak = (
            f" The pilot's proxies were weak (F = {self.f:.1f}), so that figure may be too small."
        )
        return text + weak * self.is_weak
