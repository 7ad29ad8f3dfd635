"""What the imputation models regress on.

They hold every variable, every column of the formula and every term that the default
backend's search finds, so that imputing flattens no curve that the analysis would fit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import FloatArray
from ...core.sample import BLOCKS, Ingredient, Sample
from ...selection.choose import choose_terms
from ...selection.scales import Scale
from ...selection.terms import Term
from ..formula.design import Design, DesignColumn, Sources
from ..variables import Variable

# A variable is heaped if one value has this share of the rows, as zero or "yes" may.
_HEAP = 0.1
_SMALLEST_HEAP = 3
_SURVIVORS_PER_SQUARE = 20


@dataclass(frozen=True, eq=False)
class Predictor:
    """One or more columns, as (column, row), and the variables that they read.

    It is ``curved`` if the formula or the search, and not mere caution, put it there.
    """

    variables: frozenset[str]
    values: Callable[[Sources], FloatArray]
    curved: bool = False


@dataclass(frozen=True, eq=False)
class Measure:
    """A variable as numbers, by analysed row.

    ``forms`` is (form, row): a factor's codes; or the standardised values and, if they
    are skewed, their logarithm where it exists and their normal scores. ``kind`` is
    "factor", "heaped" or "continuous".
    """

    forms: FloatArray
    kind: str

    @classmethod
    def of(cls, variable: Variable, numbers: FloatArray | None, tamed: bool) -> Measure:
        """Return the measure of a variable, or of the ``numbers`` that stand for it."""
        if numbers is None and variable.is_factor:
            codes, levels = pd.factorize(variable.values, sort=True)
            return cls(codes[None].astype(float), "factor" if len(levels) > 2 else "heaped")
        numbers = variable.values.to_numpy(dtype=float) if numbers is None else numbers
        observed = numbers[variable.observed]
        numbers = np.where(variable.observed, numbers, observed[0])
        scale = Scale.of(observed)
        forms = [scale.line(numbers) if tamed else (numbers - scale.centre) / scale.spread]
        if scale.skewed and observed.min() > 0:
            forms.append(Scale.of(np.log(observed)).line(np.log(numbers)))
        if scale.skewed:
            forms.append(scale.score(numbers))
        commonest = np.unique(observed, return_counts=True)[1].max()
        is_heaped = commonest >= max(_HEAP * len(observed), _SMALLEST_HEAP)
        return cls(np.array(forms), "heaped" if is_heaped else "continuous")

    def heaps(self, values: FloatArray) -> FloatArray:
        """Return the common values among these, which are of one of its forms."""
        distinct, counts = np.unique(values, return_counts=True)
        if self.kind == "continuous":
            return distinct[:0]
        return distinct[(counts >= _HEAP * len(values)) | (len(distinct) <= 2)]


def own_predictor(name: str, measure: Measure, with_square: bool) -> Predictor:
    """Return a variable's indicators, or its forms and perhaps a square."""
    forms = measure.forms
    if measure.kind == "factor":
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
