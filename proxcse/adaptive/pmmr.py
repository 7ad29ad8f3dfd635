"""Proximal maximum moment restriction, the default backend."""

from __future__ import annotations

from dataclasses import dataclass

from ..backends.family import Family, Solutions
from ..backends.solver import Solver
from .kernel_backend import KernelBackend
from .solve import solve_adaptive


@dataclass(frozen=True, kw_only=True)
class PMMR(KernelBackend):
    """Kernel bridges by proximal maximum moment restriction, with a trend.

    The trend holds every column, with outlying cells pulled in, and the curves, steps and
    products that the data call for. A Gaussian kernel on the proxy and a few
    covariates fits what is left. The cost is linear in the number of rows.

    Parameters
    ----------
    adaptive : bool
        If False, no terms or links are sought: the trend is linear, and the kernel reads
        all the columns. Either way the fit has no random step, and splits the sample only
        if ``fit`` is given ``n_folds``, ``folds`` or several repeats.
    bandwidths : float or sequence of float
        Candidate bandwidths, as multiples of the mean squared distance between rows.
    penalties : float or sequence of float
        Candidate penalties on the kernel part. The fit moves from the largest to the
        best as the gain from doing so grows.
    rank : int, optional
        The number of centres on which the kernel is approximated. The default is
        ``8 * n**0.25`` for ``n`` rows and at most 120, and at most 12 for each of the
        kernel's columns.
    cv_folds, cv_repeats : int, optional
        These have no effect, since the tuning is in closed form.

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

    def _describe_method(self) -> Solver:
        return self._describe_kernel_method("pmmr")


def linear_in_outcome(family: Family) -> Solutions:
    """Solve a family as the default does, but without a link."""
    return solve_adaptive(family, PMMR()._candidate_grid(), searching=True, with_link=False)
