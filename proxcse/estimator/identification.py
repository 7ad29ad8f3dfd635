"""The three identification formulas of the paper's Theorem 4.1.

Each gives the effect as (mean of cross - mean of same) / mean of alive, from only some of the
bridges. Below, w0 is q0 in the reference arm, and w1 is q1 among the other's survivors.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray
from ..core.linearised import Linearised
from ..core.sample import Sample
from .chain_rule import through_bridges
from .fit_bridges import BridgeFit
from .influence_function import BASE, arm_weights

Values = Mapping[str, FloatArray]


@dataclass(frozen=True, eq=False)
class FormulaTerms:
    """What a formula averages, row by row.

    Given the effect, ``slopes`` returns the derivative of cross - same - effect * alive in each
    bridge's value.
    """

    cross: FloatArray
    same: FloatArray
    alive: FloatArray
    slopes: Callable[[float], Values]


def outcome_formula(sample: Sample, bridges: Values) -> FormulaTerms:
    """Theorem 4.1 (i): E[h0_cross - h0_same] / E[h2]. In a trial it is the hybrid formula."""
    if sample.randomized:
        return hybrid_formula(sample, bridges)
    ones = np.ones(len(sample))
    return FormulaTerms(
        cross=bridges["h0_cross"],
        same=bridges["h0_same"],
        alive=bridges["h2"],
        slopes=lambda effect: {"h0_cross": ones, "h0_same": -ones, "h2": -effect * ones},
    )


def hybrid_formula(sample: Sample, bridges: Values) -> FormulaTerms:
    """Theorem 4.1 (ii): E[w0 (1 - D) (h1 - Y)] / E[w0 (1 - D)]."""
    y, h1, survivor = sample.outcome, bridges["h1"], sample.reference & sample.alive
    weight = survivor * bridges["q0"]
    return FormulaTerms(
        cross=weight * h1,
        same=weight * y,
        alive=weight,
        slopes=lambda effect: {"h1": weight, "q0": survivor * (h1 - y - effect)},
    )


def treatment_formula(sample: Sample, bridges: Values) -> FormulaTerms:
    """Theorem 4.1 (iii): E[(w1 - w0 (1 - D)) Y] / E[w1].

    A trial divides by E[w0 (1 - D)] instead (Theorem A.3).
    """
    y, survivor = sample.outcome, sample.reference & sample.alive
    w0, w1 = arm_weights(sample, bridges)
    return FormulaTerms(
        cross=w1 * y,
        same=w0 * sample.alive * y,
        alive=w0 * sample.alive if sample.randomized else w1,
        slopes=lambda effect: {
            "q1": (~sample.reference & sample.alive) * (y if sample.randomized else y - effect),
            "q0": survivor * -y,
        },
    )


_FORMULAS = {"outcome": outcome_formula, "hybrid": hybrid_formula, "treatment": treatment_formula}
IDENTIFICATION_FORMULAS = tuple(_FORMULAS)


def identification_bridges(randomized: bool) -> dict[str, tuple[str, ...]]:
    """Return the fitted bridges that each formula relies on."""
    if randomized:
        return {"outcome": ("h1",), "hybrid": ("h1",), "treatment": ("q1",)}
    return {
        "outcome": ("h1", "h0_cross", "h0_same", "h2"),
        "hybrid": ("h1", "q0"),
        "treatment": ("q0", "q1"),
    }


def identification_means(sample: Sample, bridges: Values) -> FloatArray:
    """Return the means of cross, same and alive, with a row for each formula."""
    return np.array([_means(sample, formula(sample, bridges)) for formula in _FORMULAS.values()])


def _means(sample: Sample, formula: FormulaTerms) -> list[float]:
    scores = (formula.cross, formula.same, formula.alive)
    return [float(sample.weights @ each) / len(sample) for each in scores]


def identification_effects(
    names: Sequence[str],
    sample: Sample,
    bridges: Values,
    fits: Sequence[BridgeFit],
    for_leverage: FloatArray | None = None,
) -> Linearised:
    """Return the effect by these formulas, with each row's contribution to its error.

    Unlike the robust estimate's, that error is of first order in the bridges' errors. So the
    contributions are NaN if one of a formula's bridges has no derivative.
    """
    formulas = [_FORMULAS[name](sample, bridges) for name in names]
    cross, same, survival = np.transpose([_means(sample, each) for each in formulas])
    effects = (cross - same) / np.where(survival == 0, np.nan, survival)
    slopes = [each.slopes(effect) for each, effect in zip(formulas, effects, strict=True)]
    by_fitting = through_bridges(fits, slopes)

    shares, found = sample.weights / len(sample), []
    for j, (name, formula) in enumerate(zip(names, formulas, strict=True)):
        influence = formula.cross - formula.same - effects[j] * formula.alive
        influence += by_fitting.by_weight[:, j]
        if for_leverage is not None:
            # Every formula rests on the same residuals, though only the robust one shows them.
            influence += for_leverage[:, :BASE] @ [1, -1, -effects[j]]
        relies_on = identification_bridges(sample.randomized)[name]
        is_known = by_fitting.bridges.issuperset(relies_on) and survival[j] > 0
        influence -= shares @ influence
        influence *= shares / survival[j] if is_known else np.nan
        found.append(Linearised.one(name, effects[j], influence))
    return found[0].stack(*found[1:])
