"""The adversarial kernel estimator, which the paper's supplement offers in Section A.5."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..backends.solver import Solver
from ..core.options import as_grid
from .grid import Grid
from .kernel_backend import KernelBackend

# The first uses more instruments, which lowers the variance and adds bias. The risk chooses.
_ADVERSARY_PENALTIES = (0.1, 1.0)


@dataclass(frozen=True, kw_only=True)
class Minimax(KernelBackend):
    """Kernel bridges that minimise the moment found by a penalised adversary.

    It shares the features, trend and tuning of :class:`PMMR`, which is its limit as
    the adversary's penalty grows. Both penalties are chosen from the data.

    Parameters
    ----------
    adaptive, bandwidths, penalties, rank, cv_folds, cv_repeats
        As in :class:`PMMR`.
    adversary_penalties : float or sequence of float
        Candidate penalties on the test function. Small ones use more instruments,
        which lowers variance and adds bias.

    References
    ----------
    Ghassami, A., Ying, A., Shpitser, I. and Tchetgen Tchetgen, E. J. (2022). Minimax kernel
    machine learning for a class of doubly robust functionals with application to proximal
    causal inference. *International Conference on Artificial Intelligence and Statistics*.
    """

    adversary_penalties: float | Sequence[float] = _ADVERSARY_PENALTIES

    def __post_init__(self) -> None:
        super().__post_init__()
        as_grid("adversary_penalties", self.adversary_penalties)

    def _candidate_grid(self) -> Grid:
        adversaries = as_grid("adversary_penalties", self.adversary_penalties)
        return replace(super()._candidate_grid(), adversaries=adversaries)

    def _describe_method(self) -> Solver:
        return self._describe_kernel_method("minimax")
