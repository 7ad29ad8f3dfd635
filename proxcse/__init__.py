"""Proximal estimation of conditional separable effects under truncation by death.

The names in ``__all__`` are the public interface. Submodules other than
``proxcse.datasets`` are internal.
"""

from . import datasets
from .adaptive.minimax import Minimax
from .adaptive.pmmr import PMMR
from .backends.learners import Learners
from .backends.linear import Linear
from .backends.paper import PaperPMMR
from .backends.protocol import Backend, Equation
from .combine import compare, joint, pool
from .core.version import __version__ as __version__
from .exceptions import (
    MissingDataWarning,
    MisspecificationWarning,
    OverlapWarning,
    UnstableFitWarning,
    WeakProxyWarning,
)
from .model import ProxCSE
from .planning.power import power
from .planning.screen import screen_proxies
from .results import ProxCSEResults
from .saved import load_results
from .visits.landmark import landmark

__all__ = [
    "PMMR",
    "Backend",
    "Equation",
    "Learners",
    "Linear",
    "Minimax",
    "MissingDataWarning",
    "MisspecificationWarning",
    "OverlapWarning",
    "PaperPMMR",
    "ProxCSE",
    "ProxCSEResults",
    "UnstableFitWarning",
    "WeakProxyWarning",
    "compare",
    "datasets",
    "joint",
    "landmark",
    "load_results",
    "pool",
    "power",
    "screen_proxies",
]
