"""From what a user passes as a backend to one solver per bridge."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

from ..adaptive.minimax import Minimax
from ..adaptive.pmmr import PMMR
from ..backends.fuller import Fuller
from ..backends.learners import Learners
from ..backends.linear import Linear
from ..backends.paper import PaperPMMR
from ..backends.protocol import Backend
from ..backends.solver import Solver, solver_for
from ..core.bridges import BRIDGE_NAMES, bridges_to_fit

BackendChoice = str | Backend | Mapping[str, str | Backend]

_BY_NAME: dict[str, Callable[[], Backend]] = {
    "pmmr": PMMR,
    "minimax": Minimax,
    "linear": Linear,
    "fuller": Fuller,
    "pmmr-paper": PaperPMMR,
    "ensemble": Learners,
}


def resolve(
    choice: BackendChoice, randomized: bool, option: str, distrusted: Collection[str] = ()
) -> dict[str, Solver]:
    """Return each fitted bridge's solver. Those that a dict leaves out get PMMR."""
    choices = choice if isinstance(choice, Mapping) else dict.fromkeys(BRIDGE_NAMES, choice)
    unknown = [name for name in choices if name not in BRIDGE_NAMES]
    if unknown:
        raise ValueError(
            f"{option} names the unknown bridge {unknown[0]!r}. The bridges are"
            f" {list(BRIDGE_NAMES)}."
        )
    named: dict[str, Backend] = {}
    backends = {}
    for bridge in bridges_to_fit(randomized):
        chosen = choices.get(bridge.name, "pmmr")
        if isinstance(chosen, str) and chosen in _BY_NAME:
            chosen = named.setdefault(chosen, _BY_NAME[chosen]())
        if not isinstance(chosen, Backend):
            raise ValueError(
                f"{option} must be one of {list(_BY_NAME)}, an instance of a proxcse.Backend "
                f"subclass, or a dict of those by bridge name, not {chosen!r}."
            )
        backends[bridge.name] = chosen
    # Bridges share a factorisation only if they share a solver, so make one per object.
    solvers = {id(each): solver_for(each, distrusted) for each in backends.values()}
    return {name: solvers[id(backend)] for name, backend in backends.items()}
