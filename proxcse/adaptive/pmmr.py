"""Proximal maximum moment restriction, the default backend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..backends.solver import Solver, solver_for
from .kernel_backend import KernelBackend, kernel_solver


@dataclass(frozen=True, kw_only=True)
class PMMR(KernelBackend):
    """Kernel bridges by proximal maximum moment restriction, with a trend.

    The trend holds every column, with outlying cells pulled in, and the curves, steps and
    products that the data call for. A Gaussian kernel on the proxy and a few
    covariates fits what is left. The cost is linear in the number of rows.

    Parameters
    ----------
    adaptive : bool
        If True, the fit is as described, has no random step, and splits the sample
        only if ``fit`` is given ``n_folds``, ``folds`` or several repeats. False gives
        the recipe and numbers of release 0.1.0: a linear trend and a kernel on all
        columns, with five folds and five repeats.
    bandwidths : float or sequence of float
        Candidate bandwidths, as multiples of the mean squared distance between rows,
        or of the median if not adaptive. If not adaptive, the widest is kept unless
        another is clearly better.
    penalties : float or sequence of float
        Candidate penalties on the kernel part. If adaptive, the fit moves from the
        largest to the best as the gain from doing so grows.
    rank : int, optional
        The number of centres on which the kernel is approximated. The default is
        ``8 * n**0.25`` for ``n`` rows and at most 120; if adaptive, also at most 12
        for each of the kernel's columns.
    cv_folds : int, optional
        If not adaptive, the folds of the cross-validation inside each training set.
        By default the other cross-fitting folds serve, if there are at least three;
        else 5.
    cv_repeats : int
        How often those folds are redrawn, when they are drawn.

    References
    ----------
    Mastouri, A. and others (2021). Proximal causal learning with kernels: two-stage
    estimation and moment restriction. *International Conference on Machine Learning*,
    7512-7523.

    Examples
    --------
    >>> from proxcse import PMMR, ProxCSE, datasets
    >>> data = datasets.simulate(1000, scenario="curved", rng=1)
    >>> res = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D").fit(PMMR())
    >>> res.diagnostics.chosen_terms.index[0]
    'X0_2^2'
    """


@solver_for.register(PMMR)
def _solver(backend: PMMR) -> Solver:
    return kernel_solver(backend, "pmmr", adversaries=(np.inf,))
