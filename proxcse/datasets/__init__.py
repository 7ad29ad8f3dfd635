"""A real trial and simulated studies."""

from .pbc import load_pbc, load_pbc_visits
from .simulators import simulate

__all__ = ["load_pbc", "load_pbc_visits", "simulate"]
