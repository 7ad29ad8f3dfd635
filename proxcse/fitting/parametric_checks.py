"""The same effect by routes that rest on other things than the reported estimate does.

Each is the other arm's mean less the reference arm's. None is cross-fitted.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from ..backends.linear import Linear
from ..backends.solver import Solver, solver_for
from ..core.bridges import BRIDGE_NAMES, BRIDGES
from ..core.linearised import Label, Linearised
from ..core.records import LOGISTIC, W_ALONE, W_SHIFT, Z_ALONE, Z_LEFT_OUT
from ..core.sample import Sample
from ..core.seeds import Seed
from ..core.training import training_sets
from ..estimator.fit_bridges import BridgeFit, random_streams
from ..estimator.identification import identification_bridges, identification_effects
from ..exceptions import BackendError
from .sensitivity_outcomes import MOST_PROXY_COLUMNS

# In SDs of W. It is small enough to give a slope, and large enough to stay clear of rounding.
_STEP = 0.01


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
    # In a trial the hybrid formula has no fitted weight, and so is the outcome formula.
    with_weights = ["treatment"] if sample.randomized else ["hybrid", "treatment"]
    refits = _parametric(chosen, with_weights) if repeats_itself else []
    routes = [each.named(LOGISTIC[each.labels[0].kind]) for each in refits]
    # A linear fit is equal to its outcome formula.
    routes += [_parametric(each, ["outcome"])[0].named(label) for label, each in linear.items()]
    return Linearised.empty(len(sample)).stack(*routes)


def shifts_of_w(used: Sample) -> Linearised:
    """Return how far cse falls if one unit of a column of W is taken off the treated arm.

    Shifting either arm against the other is the same thing, so this holds for both ``a_d``. It
    comes from linear bridges, for which the curve is exactly straight in a trial.
    """
    sample = _centred(used)
    (unshifted,) = _parametric(sample, ["outcome"])
    slopes = []
    for j, name in enumerate(sample.names["W"][:MOST_PROXY_COLUMNS]):
        w = sample.blocks["W"].copy()
        step = _STEP * (w[:, j].std() or 1.0)
        w[~sample.reference, j] -= step
        (shifted,) = _parametric(replace(sample, blocks={**sample.blocks, "W": w}), ["outcome"])
        slopes.append(((unshifted - shifted) * (1 / step)).named(Label(W_SHIFT, name)))
    return Linearised.empty(len(sample)).stack(*slopes)


def _centred(sample: Sample) -> Sample:
    """Centre the outcome, so that no route depends on its origin."""
    centre = sample.survivors_mean(sample.outcome)
    return replace(sample, outcome=(sample.outcome - centre) * sample.alive)


def _parametric(sample: Sample, names: Sequence[str]) -> list[Linearised]:
    """Return identification formulas, from linear outcome bridges and logistic weights."""
    relies_on = identification_bridges(sample.randomized)
    needed = {bridge for name in names for bridge in relies_on[name]}
    solvers = dict.fromkeys(needed, solver_for(Linear("logit")))
    (training,) = training_sets(sample, np.zeros(len(sample), dtype=np.intp))
    fit = BridgeFit(training)
    # A formula whose bridges come before the one that fails still stands.
    with suppress(BackendError):
        table = (each for each in BRIDGES if each.name in needed)
        fit.solve(table, solvers, random_streams(Seed(0)))
    found = {name: Linearised.unknown(name, len(sample)) for name in names}
    if solved := [name for name in names if fit.values.keys() >= set(relies_on[name])]:
        # No formula reads a bridge that it does not rely on.
        bridges = dict.fromkeys(BRIDGE_NAMES, np.zeros(len(sample))) | fit.values
        effects = identification_effects(solved, sample, bridges, [fit])
        is_usable = ~np.isnan(effects.contributions[0])
        found |= {name: effects[name] for name in compress(solved, is_usable)}
    return list(found.values())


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
