"""cse by each route, with its paired gap from the reported estimate.

The three formulas are those of the paper's Theorem 4.1. A gap's error comes from the difference of
the two routes' influence values.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.caveats import named
from ..core.linearised import Label
from ..core.memo import remembered
from ..core.records import LOGISTIC, W_ALONE, Z_ALONE, Z_LEFT_OUT, Analysis
from ..estimator.identification import IDENTIFICATION_FORMULAS
from .estimates import (
    as_estimates_of_cse,
    identification_rows,
    in_every_fit,
    parameters,
    pool_routes,
)
from .wald import Estimate

# From (route, reported) to (route, gap).
_TO_GAP = np.array([[1.0, 0.0], [1.0, -1.0]])


@dataclass(frozen=True, eq=False)
class Compared:
    """One route. ``estimate`` holds its cse and then its gap. ``own`` bridges are the fit's."""

    label: Label
    estimate: Estimate
    own: bool
    n_unsolved: int = 0

    @property
    def kind(self) -> str:
        """A formula's or a refit's name, or the way in which it uses a proxy's variable."""
        return self.label.kind

    @property
    def proxy(self) -> str | None:
        """``"W"`` or ``"Z"``, if it uses only a part of that proxy."""
        return {Z_ALONE: "Z", Z_LEFT_OUT: "Z", W_ALONE: "W"}.get(self.kind)

    @property
    def formula(self) -> str | None:
        """The identification formula that it is, or that it refits with logistic weights."""
        refitted = {kind: name for name, kind in LOGISTIC.items()}
        return self.kind if self.own else refitted.get(self.kind)

    @property
    def is_logistic(self) -> bool:
        """Whether it refits a formula with logistic weights."""
        return self.kind in LOGISTIC.values()

    @property
    def row_name(self) -> str:
        """Its row's name in results."""
        return self.kind if self.proxy is None else f"{self.proxy}: {self.label.of}"

    def part_of_proxy(self) -> str:
        """Say which part such a route uses."""
        variable = named(self.label.of)
        return f"without {variable}" if self.kind == Z_LEFT_OUT else f"with {variable} alone"


def gap_pvalue(analysis: Analysis, route: Compared) -> float:
    """Test a route's gap, on the degrees of freedom of the imputations that were checked."""
    estimate = replace(route.estimate.as_usual(), n_imputations=len(analysis.checked_fits))
    return float(estimate.pvalues[1])


def _stored_routes(analysis: Analysis) -> list[Label]:
    """Return the stored routes that serve, which every checked imputation must have tried."""
    labels = in_every_fit([fit.routes for fit in analysis.checked_fits])
    if analysis.method.linear and any(fit.chosen_terms for fit in analysis.fits):
        # Only some bridges have the chosen terms, so the fit's own formulas can differ.
        return [label for label in labels if label.kind not in LOGISTIC.values()]
    return labels


def has_logistic_weights(analysis: Analysis) -> bool:
    """Say whether logistic weights check the fit, whose own weights could not disagree."""
    return Label(LOGISTIC["treatment"]) in _stored_routes(analysis)


def _stored(analysis: Analysis, label: Label) -> Compared:
    name = f"route: {label.kind}, {label.of}"
    paired = pool_routes(analysis, lambda m, _: analysis.fits[m].routes[label], 1, name)
    paired = replace(paired, values=np.array([paired.values[0], parameters(analysis).values[0]]))
    paired = as_estimates_of_cse(analysis, paired, [0])
    n_unsolved = sum(bool(np.isnan(fit.routes[label].value)) for fit in analysis.checked_fits)
    return Compared(label, paired.transform(_TO_GAP), own=False, n_unsolved=n_unsolved)


@remembered
def compared_routes(analysis: Analysis) -> list[Compared]:
    """Return the three formulas, then any logistic refits, linear fit and parts of the proxies."""
    formulas = identification_rows(analysis)
    rows = {
        label: Compared(label, formulas.transform(_TO_GAP @ np.eye(4)[[position, -1]]), own=True)
        for position, label in enumerate(map(Label, IDENTIFICATION_FORMULAS))
    }
    rows |= {label: _stored(analysis, label) for label in _stored_routes(analysis)}
    return list(rows.values())
