"""Terms that handle their own gaps after baseline, as when no answer counts as no response.

Such a rule holds for every survivor, also for one who left and is imputed to survive. So its values
are the same in all the imputations, which decide only who survives.
"""

from __future__ import annotations

from collections.abc import Sequence

from ...data.frames import listing
from ...data.prepare import Prepared
from ...imputation.reference_based import AT_RANDOM
from .formula_variables import FormulaVariables


def check_own_rules(data: Prepared, start: Prepared, in_formula: FormulaVariables) -> None:
    """Refuse a rule that leaves something to impute which the imputation does not draw."""
    study = data.study
    for name in (name for key in ("Y", "XT") for name in study.variables[key]):
        variable = data.design.variables[name]
        if name in study.filled_from and variable.gap.any():
            raise ValueError(
                f"{name!r} handles gaps, but is still missing for {variable.gap.sum():,} patient(s)"
                f" who lack {listing(study.filled_from[name])}. Handle each variable by itself, as"
                " in I(y.fillna(0) - y_0), or leave all the gaps to the imputation."
            )
        if name in in_formula.baseline and not any(
            name in start.study.variables[key] for key in ("W", "Z", "X0")
        ):
            raise ValueError(
                f"The formula handles the gaps of {name!r} at baseline, but a later term reads it"
                " as it is. Handle them alike in both, or in neither."
            )


def leavers_of_each(
    leavers: str, formulas: Sequence[FormulaVariables], data: Sequence[Prepared]
) -> list[str]:
    """Return what is assumed for each outcome. No assumption moves one that has its own rule."""
    has_own_rule = [
        own.design.variables.keys().isdisjoint(formula.outcomes)
        for formula, own in zip(formulas, data, strict=True)
    ]
    if leavers != AT_RANDOM and all(has_own_rule):
        raise ValueError(
            f"The outcome {data[0].study.outcome!r} has its own rule for missing values, so none is"
            f" imputed by leavers={leavers!r}. Remove either that option or the rule."
        )
    return [AT_RANDOM if each else leavers for each in has_own_rule]
