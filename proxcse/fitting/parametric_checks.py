"""The same effect by routes that rest on other things than the reported estimate does.

Each is the other arm's mean less the reference arm's. None is cross-fitted.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..backends.fuller import Fuller
from ..backends.linear import Linear
from ..backends.solver import Solver, solver_for
from ..core.bridges import BRIDGE_NAMES, BRIDGES, bridges_to_fit
from ..core.linearised import Label, Linearised
from ..core.records import LOGISTIC, W_ALONE, W_SHIFT, Z_ALONE, Z_LEFT_OUT
from ..core.sample import Sample
from ..core.seeds import Seed
from ..core.training import training_sets
from ..estimator.fit_bridges import BridgeFit, SolvedFamily, random_streams
from ..estimator.identification import identification_bridges, identification_effects
from ..exceptions import BackendError
from .logistic_weights import logistic_weights
from .sensitivity_outcomes import MOST_PROXY_COLUMNS

# In SDs of W. It is small enough to give a slope, and large enough to stay clear of rounding.
_STEP = 0.01
_BRIDGES = {bridge.name: bridge for bridge in BRIDGES}


def other_routes(sample: Sample, used: Sample, solvers: Mapping[str, Solver]) -> Linearised:
    """Return the routes that can check a fit whose bridges ``used`` these columns."""
    chosen = _centred(used)
    linear = {}
    if not all(each.linear for each in solvers.values()):
        linear[Label("linear")] = _centred(sample)
    for block, parts in (("Z", _parts_of_z(sample)), ("W", _parts_of_w(sample))):
        linear |= {label: _with_only(chosen, block, columns) for label, columns in parts.items()}
    # Weights that are sums of the outcome bridges' terms only repeat those bridges.
    repeats_itself = all(
        (solver.linear or solver.adds_terms)
        and not (solver.positive_weights and name in ("q0", "q1"))
        for name, solver in solvers.items()
    )
    routes = _logistic_refits(chosen) if repeats_itself else []
    routes += [_linear_effect(each).named(label) for label, each in linear.items()]
    return Linearised.empty(len(sample)).stack(*routes)


def shifts_of_w(used: Sample) -> Linearised:
    """Return how far cse falls if one unit of a column of W is taken off the treated arm.

    Shifting either arm against the other is the same thing, so this holds for both ``a_d``. It
    comes from linear bridges, for which the curve is exactly straight in a trial.
    """
    sample = _centred(used)
    unshifted = _linear_effect(sample)
    slopes = []
    for j, name in enumerate(sample.names["W"][:MOST_PROXY_COLUMNS]):
        w = sample.blocks["W"].copy()
        step = _STEP * (w[:, j].std() or 1.0)
        w[~sample.reference, j] -= step
        shifted = _linear_effect(replace(sample, blocks={**sample.blocks, "W": w}))
        slopes.append(((unshifted - shifted) * (1 / step)).named(Label(W_SHIFT, name)))
    return Linearised.empty(len(sample)).stack(*slopes)


def _centred(sample: Sample) -> Sample:
    """Centre the outcome, so that no route depends on its origin."""
    centre = sample.survivors_mean(sample.outcome)
    return replace(sample, outcome=(sample.outcome - centre) * sample.alive)


def _linear_effect(sample: Sample) -> Linearised:
    """Return the effect by two-stage least squares, which is equal to its outcome formula."""
    fit = _unsplit(sample)
    needed = identification_bridges(sample.randomized)["outcome"]
    solvers = dict.fromkeys(needed, solver_for(Linear()))
    try:
        fit.solve((_BRIDGES[name] for name in needed), solvers, random_streams(Seed(0)))
    except BackendError:
        return Linearised.unknown("outcome", len(sample))
    return _formulas(fit, ["outcome"])[0]


def _logistic_refits(sample: Sample) -> list[Linearised]:
    """Return the formulas that have fitted weights, with logistic ones in their place."""
    fit = _unsplit(sample)
    # In a trial the hybrid formula has no fitted weight, and so is the outcome formula.
    names = ["treatment"] if sample.randomized else ["hybrid", "treatment"]
    if not sample.randomized:
        # Two-stage least squares may not exist, and is erratic with weak or several proxies.
        fit.solve([_BRIDGES["h1"]], {"h1": solver_for(Fuller())}, random_streams(Seed(0)))
    for bridge in bridges_to_fit(sample.randomized):
        if bridge.is_weight:
            family = fit.family([bridge])
            fit.add(SolvedFamily([bridge], family, logistic_weights(family)))
    found = zip(names, _formulas(fit, names), strict=True)
    return [effect.named(LOGISTIC[name]) for name, effect in found]


def _unsplit(sample: Sample) -> BridgeFit:
    (training,) = training_sets(sample, np.zeros(len(sample), dtype=np.intp))
    return BridgeFit(training)


def _formulas(fit: BridgeFit, names: Sequence[str]) -> list[Linearised]:
    """Return these formulas. One whose estimate of survival is not positive is unknown."""
    sample = fit.training.sample
    # No formula reads a bridge that it does not rely on.
    bridges = dict.fromkeys(BRIDGE_NAMES, np.zeros(len(sample))) | fit.values
    effects = identification_effects(names, sample, bridges, [fit])
    return [
        Linearised.unknown(name, len(sample)) if np.isnan(first) else effects[name]
        for name, first in zip(names, effects.contributions[0], strict=True)
    ]


def _parts_of_z(sample: Sample) -> dict[Label, list[int]]:
    """Return the columns of each variable of Z, or of all the others if one is too few for W."""
    reads = list(enumerate(sample.proxy_variables.get("Z", ())))
    variables = dict.fromkeys(name for _, names in reads for name in names)
    if len(variables) < 2:
        return {}
    alone = {Label(Z_ALONE, v): [j for j, names in reads if names == (v,)] for v in variables}
    left_out = {
        Label(Z_LEFT_OUT, v): [j for j, names in reads if v not in names] for v in variables
    }
    needed = len(sample.names["W"])
    if all(len(columns) >= needed for columns in alone.values()):
        return alone
    return {name: columns for name, columns in left_out.items() if len(columns) >= needed}


def _parts_of_w(sample: Sample) -> dict[Label, list[int]]:
    """Return the columns of each variable of W, if it has several."""
    columns: dict[Label, list[int]] = {}
    for j, names in enumerate(sample.proxy_variables.get("W", ())):
        if len(names) == 1:
            columns.setdefault(Label(W_ALONE, names[0]), []).append(j)
    return columns if len(columns) > 1 else {}


def _with_only(sample: Sample, block: str, columns: Sequence[int]) -> Sample:
    return replace(
        sample,
        blocks={**sample.blocks, block: sample.blocks[block][:, columns]},
        names={**sample.names, block: tuple(sample.names[block][j] for j in columns)},
        ingredients=(),
    )
