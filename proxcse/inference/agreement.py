"""cse by each route, with its paired gap from the reported estimate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import FloatArray
from ..core.caveats import named
from ..core.memo import remembered
from ..core.records import ALONE, LEFT_OUT, Analysis
from ..core.scores import IDENTIFICATION_FORMULAS
from .estimates import (
    Repeats,
    aggregate_and_pool,
    for_clusters,
    identification_rows,
    parameters,
    robust_ratios,
)
from .pooling import Estimate

# From (route, reported) to (route, gap).
_TO_GAP = np.array([[1.0, 0.0], [1.0, -1.0]])


@dataclass(frozen=True, eq=False)
class Compared:
    """One route. ``estimate`` holds its cse and then its gap. ``own`` bridges are the fit's."""

    name: str
    estimate: Estimate
    own: bool
    n_unsolved: int = 0

    @property
    def variable(self) -> str | None:
        """The variable of Z that it uses alone or leaves out, if it is such a route."""
        return self.name.split(": ", 1)[1] if self.name.startswith((ALONE, LEFT_OUT)) else None

    @property
    def label(self) -> str:
        """Its row's name in results."""
        return self.name if self.variable is None else ALONE + self.variable

    @property
    def part_of_z(self) -> str:
        """Which of Z such a route uses, in words."""
        left_out = self.name.startswith(LEFT_OUT)
        variable = named(str(self.variable))
        return f"without {variable}" if left_out else f"with {variable} alone"


def _route_names(analysis: Analysis) -> list[str]:
    """Name the stored routes that serve, which every imputation must have tried."""
    stored = [fit.routes for fit in analysis.fits]
    names = [name for name in stored[0] if all(name in each for each in stored)]
    if analysis.method.linear and any(fit.chosen_terms for fit in analysis.fits):
        # Only some bridges have the chosen terms, so the fit's own formulas can differ.
        return [name for name in names if name not in IDENTIFICATION_FORMULAS]
    return names


def has_logistic_weights(analysis: Analysis) -> bool:
    """Say whether logistic weights stand in for the fit's own, which could not disagree."""
    return "treatment" in _route_names(analysis)


def _stored(analysis: Analysis, name: str) -> Compared:
    routes = [fit.routes[name] for fit in analysis.fits]

    def statistic(m: int, repeats: Repeats) -> tuple[FloatArray, FloatArray]:
        values, contributions = robust_ratios(analysis, m, repeats)
        own = routes[m].contributions
        own = np.full(len(contributions), np.nan) if own is None else own
        return (
            np.array([routes[m].effect, values[0]]),
            np.column_stack([for_clusters(analysis, own[:, None]), contributions[:, 0]]),
        )

    paired = aggregate_and_pool(analysis, statistic)
    paired = replace(paired, values=np.array([paired.values[0], parameters(analysis).values[0]]))
    n_unsolved = sum(route.contributions is None for route in routes)
    return Compared(name, paired.transform(_TO_GAP), own=False, n_unsolved=n_unsolved)


@remembered
def compared_routes(analysis: Analysis) -> list[Compared]:
    """Return the three formulas, then the linear fit and the parts of Z where there are any."""
    formulas = identification_rows(analysis)
    rows = {
        name: Compared(name, formulas.transform(_TO_GAP @ np.eye(4)[[position, -1]]), own=True)
        for position, name in enumerate(IDENTIFICATION_FORMULAS)
    }
    rows |= {name: _stored(analysis, name) for name in _route_names(analysis)}
    return list(rows.values())
