"""A study like a pilot, but of another size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..core.caveats import Caveat
from ..core.records import PARAMETERS, Record
from ..diagnostics.averages import strength_table
from ..inference.estimates import parameters
from ..inference.widening import STRONG_F, WEAK_F
from ..report.analysis.facts import has_binary_outcome
from .planned_test import PlannedTest
from .planned_trial import weak_chance


@dataclass(frozen=True)
class Pilot:
    """A fit of ``n`` patients. Its weakest first stage had this ``f``, on ``n_rows`` of them.

    Only a binary outcome has a ``control_risk``.
    """

    n: int
    variance: float
    ordinary_variance: float
    f: float
    n_rows: float
    needs_proxies: bool
    widens_interval: bool
    control_risk: float | None

    @classmethod
    def of(cls, record: Record) -> Pilot:
        """Count all who entered and were not left out, since a new study will lose as many."""
        analysis, flow = record.analysis, record.analysis.study.flow
        if not analysis.method.proximal:
            raise ValueError("power() is for the proximal results, not for their comparator.")
        n = int(sum(flow["entered"].values()) - sum(flow["left out"].values()))
        se = parameters(analysis).se[0]
        if not se > 0:
            raise ValueError(f"The pilot's standard error is {se:g}, so it cannot size a study.")
        ordinary = parameters(record.comparator).se[0] if record.comparator else np.nan
        row = min(strength_table(analysis).values(), key=lambda each: each["first_stage_f"])
        needed = analysis.study.needs_proxies
        widens = needed and analysis.method.widens_interval
        control_mean = parameters(analysis).values[PARAMETERS.index("psi_0")]
        # An estimate of a risk can itself stray outside (0, 1).
        risk = float(np.clip(control_mean, 0, 1)) if has_binary_outcome(analysis) else None
        f, n_rows = row["first_stage_f"], row["n"]
        return cls(n, n * se**2, n * ordinary**2, f, n_rows, needed, widens, risk)

    def check_risk(self, what: str, difference: float, remedy: str) -> None:
        """Refuse a difference between the arms that a binary outcome cannot have."""
        risk = self.control_risk
        if risk is not None and difference != 0 and not 0 < risk + difference < 1:
            raise ValueError(
                f"The outcome is binary, and the pilot's risk under control is {risk:.3g}, so"
                f" {what} of {difference:.3g} would make the risk under treatment"
                f" {risk + difference:.3g}, which is not between 0 and 1. {remedy}"
            )

    @property
    def is_weak(self) -> bool:
        """Whether weak proxies make the pilot's standard error a poor guide."""
        return self.needs_proxies and self.f < WEAK_F

    def caveats(self) -> list[Caveat]:
        """Return the warning that a weak pilot deserves."""
        fact = (
            f"Weak proxies: the pilot's first-stage F is {self.f:.1f}, so its standard error may be"
            " too small, and the power too high."
        )
        remedy = "Compare proxcse.power(), with correlations from other studies."
        return [Caveat.fact("weak pilot", fact, remedy)] if self.is_weak else []

    def se(self, n: float) -> float:
        """Return the standard error, which falls with the root of the size."""
        return float(np.sqrt(self.variance / n))

    def power(self, n: float, effect: float, test: PlannedTest) -> float:
        """Return the power of a z test, which is that of the usual interval.

        Each side s on which it rejects adds Phi(s (effect - null) / se + Phi^-1(tail)).
        """
        distances = np.array(test.sides) * (effect - test.null) / self.se(n)
        return float(ndtr(distances + ndtri(test.tail)).sum())

    @property
    def _signal(self) -> float:
        """The part of the pilot's F that grows with the size.

        One unit of an F is noise (Stock, Wright and Yogo, 2002).
        """
        return max(self.f - 1, 0.0)

    def weak_chance(self, n: float) -> float:
        """Return the chance of a warning of weak proxies."""
        correlation = np.sqrt(self._signal / (self._signal + self.n_rows))
        return weak_chance(correlation, self.n_rows * n / self.n) if self.needs_proxies else 0.0

    def assumptions(self, n: float) -> str:
        """Say what the figures for this size rest on."""
        text = (
            "This assumes the same design, survival, missing values and proxies as in a pilot of"
            f" {self.n:,}, whose standard error of {self.se(self.n):.3g} is taken as known."
        )
        weak = (
            f" The pilot's proxies were weak (F = {self.f:.1f}), so that figure may be too small."
        )
        f = 1 + self._signal * n / self.n
        usual = (
            " The power is that of the usual (Wald) interval. At this size the first-stage F will"
            f" be about {f:.0f}, and below {STRONG_F:.0f} the reported interval can be wider, and"
            " its power lower."
        )
        return text + weak * self.is_weak + usual * (self.widens_interval and f < STRONG_F)
