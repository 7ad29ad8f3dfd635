"""What the imputation models regress on.

They hold every variable, every column of the formula and every term that the default
backend's search finds, so that imputing flattens no curve that the analysis would fit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..adaptive.terms.basis_functions import Term
from ..adaptive.terms.selection import choose_terms
from ..core.arrays import FloatArray
from ..core.sample import BLOCKS, Ingredient, Sample
from ..data.formula.design import Design, DesignColumn, Sources
from .column_kinds import WorkingValues

_SURVIVORS_PER_SQUARE = 20


@dataclass(frozen=True, eq=False)
class Predictor:
    """One or more columns, as (column, row), and the variables that they read.

    It is ``curved`` if the formula or the search, and not mere caution, put it there.
    """

    variables: frozenset[str]
    values: Callable[[Sources], FloatArray]
    curved: bool = False


def own_predictor(name: str, measure: WorkingValues, with_square: bool) -> Predictor:
    """Return a variable's indicators, or its forms and perhaps a square."""
    forms = measure.forms
    if measure.kind == "unordered":
        levels = np.arange(1, forms.max() + 1)[:, None]
        return Predictor(
            frozenset([name]), lambda sources: (forms[0][sources(name)] == levels).astype(float)
        )
    columns = np.vstack([forms, forms[-1] ** 2]) if with_square else forms
    return Predictor(frozenset([name]), lambda sources: columns.take(sources(name), axis=1))


def can_afford_squares(sample: Sample, n_variables: int) -> bool:
    """Say whether each arm has the outcomes to fit a square of so many variables."""
    measured = sample.alive & ~np.isnan(sample.outcome)
    fewest = min(np.count_nonzero(measured & arm) for arm in (sample.reference, ~sample.reference))
    return bool(fewest >= _SURVIVORS_PER_SQUARE * n_variables)


def nonlinear_columns(design: Design, sample: Sample) -> list[DesignColumn]:
    """Return the formula's columns that are more than a sum of its variables."""
    columns = [column for block in BLOCKS for column in design.blocks[block]]
    used = {j for each in sample.ingredients if each.recorded is None for j in each.slopes}
    return [columns[j] for j in sorted(used)]


def formula_predictors(design: Design, sample: Sample) -> list[Predictor]:
    """Return what the formula adds to its variables: transforms, curves and products."""
    by_term: dict[str, list[DesignColumn]] = {}
    for column in nonlinear_columns(design, sample):
        by_term.setdefault(column.term, []).append(column)

    def predictor(columns: Sequence[DesignColumn]) -> Predictor:
        variables = frozenset().union(*(column.variables for column in columns))
        return Predictor(variables, lambda sources: design.values(columns, sources), curved=True)

    return [predictor(columns) for columns in by_term.values()]


def found_predictors(design: Design, sample: Sample) -> dict[str, Predictor]:
    """Return, by name, the curves, steps and products that a sample without gaps shows."""
    selection = choose_terms(sample)
    columns = [column for block in BLOCKS for column in design.blocks[block]]

    def variables(ingredient: Ingredient) -> frozenset[str]:
        if ingredient.recorded is not None:
            return frozenset([ingredient.recorded])
        return frozenset().union(*(columns[j].variables for j in ingredient.slopes))

    def predictor(term: Term) -> Predictor:
        read = {j for column in term.columns for j in selection.sums.get(column, [column])}
        ingredients = selection.columns.ingredients(read)
        positions = sorted({j for each in ingredients for j in each.slopes})

        def values(sources: Sources) -> FloatArray:
            raw = design.values([columns[j] for j in positions], sources)
            return term.values(selection.scaled(dict(zip(positions, raw, strict=True))))[None]

        return Predictor(frozenset().union(*map(variables, ingredients)), values, curved=True)

    return {term.name(selection.columns.names).code: predictor(term) for term in selection.chosen}
