"""Writing down how the formula's columns were made, and making them again for new rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, RawArray
from ...core.recipes import FactorRecipe, InputVariable, PartRecipe, Recipes
from ...core.sample import BLOCKS
from ..columns import Column
from ..frames import column_of, listing, suggestion
from ..variables import Variable, read_numbers
from .design import Design, Evaluated, Part, numeric_columns
from .portable import NotPortableError, interpreted

# A typical value, and the ends of a plot, are judged from about this many rows.
_DESCRIBED_ROWS = 2000
# A plot leaves out this share of the values at each end.
_TAIL = 0.025


def recipes_of(design: Design, filled_from: Mapping[str, tuple[str, ...]]) -> Recipes:
    """Return the recipes of the columns of the proxies and the covariates."""
    columns = [column for key in BLOCKS for column in design.blocks[key]]
    variables: dict[str, InputVariable] = {}
    factors: list[FactorRecipe] = []
    # For each column of a factor, the position of its recipe, and its column there.
    places: dict[Evaluated, list[tuple[int, int]]] = {}
    for evaluated in dict.fromkeys(part.factor for column in columns for part in column.parts):
        width = len(evaluated.values) if evaluated.levels is None else 1
        try:
            recipe = _portable(evaluated, design.variables)
        except NotPortableError:
            places[evaluated] = [(len(factors) + j, 0) for j in range(width)]
            for recipe, given in _as_given(evaluated):
                factors.append(recipe)
                variables[recipe.label] = given
            continue
        places[evaluated] = [(len(factors), j) for j in range(width)]
        factors.append(recipe)
        for name in recipe.variables:
            if name not in variables:
                variables[name] = _described(design.variables[name], filled_from.get(name, ()))

    def of_part(part: Part) -> PartRecipe:
        if part.contrast is None:
            return PartRecipe(*places[part.factor][part.column], None)
        ((position, _),) = places[part.factor]
        levels = factors[position].levels or ()
        contrast = {levels[j]: float(part.contrast[j]) for j in np.flatnonzero(part.contrast)}
        return PartRecipe(position, 0, contrast)

    by_column = {column.name: tuple(map(of_part, column.parts)) for column in columns}
    return Recipes(variables, tuple(factors), by_column)


def _level_name(level: Any) -> str:
    """Name a level so that 2 and 2.0 are one."""
    is_number = isinstance(level, Real) and not isinstance(level, bool)
    return str(int(level)) if is_number and float(level).is_integer() else str(level)


def _level_names(evaluated: Evaluated) -> tuple[str, ...] | None:
    return None if evaluated.levels is None else tuple(map(_level_name, evaluated.levels))


def _known(evaluated: Evaluated) -> BoolArray:
    values = evaluated.values
    return np.asarray(np.isfinite(values[0]) if evaluated.levels is None else values >= 0)


def _portable(evaluated: Evaluated, variables: Mapping[str, Variable]) -> FactorRecipe:
    own = [variables[name].values for name in evaluated.variables]
    code, learns = evaluated.factor.portable(any(each.dtype == "category" for each in own))
    learnt_from = tuple(each.to_numpy()[_known(evaluated)] for each in own) if learns else ()
    label, levels = evaluated.factor.label, _level_names(evaluated)
    return FactorRecipe(label, code, evaluated.variables, levels, learnt_from)


def _as_given(evaluated: Evaluated) -> list[tuple[FactorRecipe, InputVariable]]:
    """Let each column of a factor be one that a new table must bring."""
    label, levels, sources = evaluated.factor.label, _level_names(evaluated), evaluated.variables
    known = evaluated.values[..., _known(evaluated)]
    if levels is not None:
        typical = levels[np.bincount(known).argmax()]
        given = InputVariable("label", typical, levels, True, sources)
        return [(FactorRecipe(label, "v0", (label,), levels), given)]
    names = [label] if len(known) == 1 else [f"{label}[{j}]" for j in range(len(known))]
    return [
        (FactorRecipe(name, "v0", (name,), None), _continuous(values, sources))
        for name, values in zip(names, known, strict=True)
    ]


def _some(values: RawArray) -> RawArray:
    return values[:: 1 + len(values) // _DESCRIBED_ROWS]


def _continuous(values: FloatArray, made_from: tuple[str, ...]) -> InputVariable:
    ordered = np.sort(_some(values)).tolist()
    outside = int(_TAIL * len(ordered))
    ends = ordered[outside], ordered[-1 - outside]
    return InputVariable("number", ordered[len(ordered) // 2], ends, False, made_from)


def _described(variable: Variable, made_from: tuple[str, ...]) -> InputVariable:
    # Where it was not observed, a variable repeats values that were.
    if variable.values.dtype == float and not variable.is_factor:
        return _continuous(variable.values.to_numpy(), made_from)
    codes, levels = pd.factorize(variable.values, sort=True)
    shown = tuple(each if isinstance(each, int | float) else str(each) for each in levels.tolist())
    kinds: dict[str, Any] = {"f": "number", "i": "whole", "b": "boolean"}
    kind = kinds.get(variable.values.dtype.kind, "label")
    return InputVariable(kind, shown[np.bincount(codes).argmax()], shown, True, made_from)


def rebuilt(
    recipes: Recipes, names: Sequence[str], frame: pd.DataFrame
) -> tuple[dict[str, FloatArray], BoolArray]:
    """Return some columns on those rows of a table that have no gap in them, and mark the rows."""
    variables = recipes.variables_in(names)
    read = {name: _read(frame, name, each) for name, each in variables.items()}
    complete = ~np.any([each.missing for each in read.values()], axis=0)
    if not complete.any():
        return {name: np.empty(0) for name in names}, complete
    values = {name: _typed_as(read[name].take(complete), each) for name, each in variables.items()}
    factors = {j: _factor(each, values) for j, each in recipes.factors_in(names).items()}

    def coded(part: PartRecipe) -> FloatArray:
        if part.contrast is None:
            return np.asarray(factors[part.factor][part.column])
        levels = recipes.factors[part.factor].levels or ()
        return np.array([part.contrast.get(each, 0.0) for each in levels])[factors[part.factor]]

    with np.errstate(invalid="ignore"):
        columns = np.array([np.prod([*map(coded, recipes.columns[n])], axis=0) for n in names])
    # A term can be undefined, as the logarithm of a negative number is.
    defined = np.isfinite(columns).all(axis=0)
    complete[complete] = defined
    return dict(zip(names, columns[:, defined], strict=True)), complete


def _read(frame: pd.DataFrame, name: str, variable: InputVariable) -> Column:
    labels = {str(label): label for label in frame.columns}
    if name in labels:
        return column_of(frame, labels[name], "variable")
    if variable.made_from:
        raise ValueError(
            f"Results hold no code, and so cannot compute the term {name!r} from"
            f" {listing(variable.made_from)}. Add its values to the new rows, as a column with"
            " exactly that name."
        )
    raise ValueError(
        f"The bridge reads {name!r}, which is not a column of the new rows. Add"
        f" it.{suggestion(name, frame.columns)}"
    )


def _typed_as(column: Column, variable: InputVariable) -> RawArray:
    """Return a column without gaps in the type that it had in the fit."""
    if variable.kind == "label":
        values = column.cells.to_numpy(dtype=object)
        _codes(column.name, values, [*map(_level_name, variable.shown)])
        return values
    numbers = read_numbers(column, "variable")
    if variable.kind == "boolean":
        _codes(column.name, numbers, ("0", "1"))
        return numbers.astype(bool)
    return numbers.astype(int) if variable.kind == "whole" and not (numbers % 1).any() else numbers


def _factor(recipe: FactorRecipe, values: Mapping[str, RawArray]) -> RawArray:
    """Return a factor's numbers as (column, row), or its codes."""
    try:
        result = interpreted(recipe.code, [values[n] for n in recipe.variables], recipe.learnt_from)
    except (NotImplementedError, TypeError, ValueError) as error:
        raise ValueError(
            f"The term {recipe.label!r} could not be computed for the new rows ({error}). Keep"
            f" {listing(recipe.variables)} within the range of the data that were fitted."
        ) from error
    if recipe.levels is None:
        return numeric_columns(result)
    return _codes(recipe.label, result, recipe.levels)


def _codes(name: str, values: RawArray, levels: Sequence[str]) -> RawArray:
    codes, found = pd.factorize(values, use_na_sentinel=False)
    names = list(map(_level_name, found.tolist()))
    positions = {level: j for j, level in enumerate(levels)}
    if unknown := [each for each in names if each not in positions]:
        raise ValueError(
            f"In the new rows {name!r} has {listing(unknown)}, which the fit never saw. Its levels"
            f" are {listing(levels)}. Correct those rows, or leave them out."
        )
    return np.array([positions[each] for each in names])[codes]
