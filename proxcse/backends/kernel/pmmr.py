"""Proximal maximum moment restriction, the default backend."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.arrays import BoolArray
from ..solver import Solver, solver_for
from .estimator import KernelBackend, Weighting, kernel_solver
from .moments import Moments


@dataclass(frozen=True, kw_only=True)
class PMMR(KernelBackend):
    """Kernel bridges by maximum moment restriction, with an unpenalised linear trend.

    Columns are standardised, and the Gaussian kernel is approximated on landmarks,
    so the cost is linear in the number of rows.

    Parameters
    ----------
    bandwidths : float or sequence of float
        Candidate bandwidths, as multiples of the median squared distance. The
        widest is kept unless another is clearly better on held-out rows.
    penalties : float or sequence of float
        Candidate penalties on the kernel part, per training row.
    rank : int, optional
        The number of landmarks. The default is ``8 * n**0.25`` for a bridge that
        acts on ``n`` rows, and at most 120.
    cv_folds : int, optional
        Folds of the cross-validation inside each training set. By default the
        other cross-fitting folds serve, if there are at least three; else 5.
    cv_repeats : int
        How often the cross-validation folds are redrawn, when they are drawn.
    """

    def _weightings(self, moments: Moments, sets: BoolArray) -> list[Weighting]:
        return [Weighting(None, {})]


@solver_for.register(PMMR)
def _solver(backend: PMMR) -> Solver:
    return kernel_solver(backend, "pmmr")
