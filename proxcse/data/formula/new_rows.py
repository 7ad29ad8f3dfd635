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
from ..columns import Column, as_boolean, as_number
from ..frames import column_of, listing, suggestion
from ..variables import Variable, read_numbers
from .design import Design, Evaluated, Part, numeric_columns
from .portable import NotPortableError, interpreted

# A typical value, and the ends of a plot, are judged from about this many rows.
_DESCRIBED_ROWS = 2000
# A plot leaves out this share of the values at each end.
_TAIL = 0.025
_ROUNDING = 1e-10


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
            recipe, read = _portable(evaluated, design.variables, filled_from)
        except NotPortableError:
            places[evaluated] = [(len(factors) + j, 0) for j in range(width)]
            for recipe, given in _as_given(evaluated):
                factors.append(recipe)
                variables[recipe.label] = given
            continue
        places[evaluated] = [(len(factors), j) for j in range(width)]
        factors.append(recipe)
        variables |= read

    def of_part(part: Part) -> PartRecipe:
        if part.contrast is None:
            return PartRecipe(*places[part.factor][part.column], None)
        ((position, _),) = places[part.factor]
        levels = factors[position].levels or ()
        contrast = {levels[j]: float(part.contrast[j]) for j in np.flatnonzero(part.contrast)}
        return PartRecipe(position, 0, contrast)

    by_column = {column.name: tuple(map(of_part, column.parts)) for column in columns}
    return Recipes(variables, tuple(factors), by_column)


def relearnt_columns(design: Design, imputes_visits: bool) -> tuple[str, ...]:
    """Name the columns whose knots or centre each imputation learns from its own values.

    Those are of factors that are evaluated anew: the joint ones, and XT if it comes from visits.
    """
    return tuple(
        column.name
        for key in BLOCKS
        for column in design.blocks[key]
        if any(
            (part.factor.is_joint or (imputes_visits and key == "XT")) and part.factor.factor.learns
            for part in column.parts
        )
    )


def _level_name(level: Any) -> str:
    """Name a level so that 2 and 2.0 are one."""
    is_number = isinstance(level, Real) and not isinstance(level, bool)
    return str(int(level)) if is_number and float(level).is_integer() else str(level)


def _level_names(evaluated: Evaluated) -> tuple[str, ...] | None:
    return None if evaluated.levels is None else tuple(map(_level_name, evaluated.levels))


def _known(evaluated: Evaluated) -> BoolArray:
    values = evaluated.values
    return np.asarray(np.isfinite(values[0]) if evaluated.levels is None else values >= 0)


def _portable(
    evaluated: Evaluated,
    variables: Mapping[str, Variable],
    filled_from: Mapping[str, tuple[str, ...]],
) -> tuple[FactorRecipe, dict[str, InputVariable]]:
    """Return a factor's recipe and the variables that it reads."""
    factor, own = evaluated.factor, [variables[name] for name in evaluated.variables]
    code, learnt_from = factor.portable(), []
    is_plain = code == "v0"
    if not is_plain and factor.learns:
        if any(each.values.dtype == "category" for each in own):
            raise NotPortableError
        learnt_from = [each.values.to_numpy()[_known(evaluated)] for each in own]
    levels = _level_names(evaluated)
    recipe = FactorRecipe(factor.label, code, evaluated.variables, levels, tuple(learnt_from))
    read = {each.name: _described(each, filled_from.get(each.name, ())) for each in own}
    if not is_plain and any(each.is_discrete for each in read.values()):
        _check_reproduces(recipe, read, evaluated, own)
    return recipe, read


def _check_reproduces(
    recipe: FactorRecipe,
    read: Mapping[str, InputVariable],
    evaluated: Evaluated,
    variables: Sequence[Variable],
) -> None:
    """The fit's code ran on pandas, which orders categories and negates Booleans in its own way."""
    rows = np.flatnonzero(_known(evaluated))
    columns = [Column.read(each.at(rows), each.name) for each in variables]
    try:
        found = _factor(recipe, {each.name: _typed_as(each, read[each.name]) for each in columns})
    except ValueError as error:
        raise NotPortableError from error
    if not np.allclose(found, evaluated.values[..., rows], rtol=_ROUNDING, atol=0):
        raise NotPortableError


def _as_given(evaluated: Evaluated) -> list[tuple[FactorRecipe, InputVariable]]:
    """Let each column of a factor be one that a new table must bring."""
    label, levels, sources = evaluated.factor.label, _level_names(evaluated), evaluated.variables
    known = evaluated.values[..., _known(evaluated)]
    if levels is not None:
        typical = levels[np.bincount(known).argmax()]
        given = InputVariable(typical, levels, True, sources)
        return [(FactorRecipe(label, "v0", (label,), levels), given)]
    names = [label] if len(known) == 1 else [f"{label}[{j}]" for j in range(len(known))]
    return [
        (FactorRecipe(name, "v0", (name,), None), _continuous(values, sources))
        for name, values in zip(names, known, strict=True)
    ]


def _continuous(values: FloatArray, made_from: tuple[str, ...]) -> InputVariable:
    ordered = np.sort(values[:: 1 + len(values) // _DESCRIBED_ROWS]).tolist()
    outside = int(_TAIL * len(ordered))
    ends = ordered[outside], ordered[-1 - outside]
    return InputVariable(ordered[len(ordered) // 2], ends, False, made_from)


def _described(variable: Variable, made_from: tuple[str, ...]) -> InputVariable:
    # Where it was not observed, a variable repeats values that were.
    if variable.values.dtype == float and not variable.is_factor:
        return _continuous(variable.values.to_numpy(), made_from)
    codes, levels = pd.factorize(variable.values, sort=True)
    shown = tuple(v if type(v) in (bool, int, float) else _level_name(v) for v in levels.tolist())
    return InputVariable(shown[np.bincount(codes).argmax()], shown, True, made_from)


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
        recipe, own = recipes.factors[part.factor], factors[part.factor]
        if part.contrast is not None:
            return np.array([part.contrast.get(each, 0.0) for each in recipe.levels or ()])[own]
        if part.column not in range(len(own)):
            raise _damaged(recipe, f"it has no column {part.column}")
        return np.asarray(own[part.column])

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
            " exactly that name. Any mean or cut in it must be that of the fitted data."
        )
    raise ValueError(
        f"The bridge reads {name!r}, which is not a column of the new rows. Add"
        f" it.{suggestion(name, frame.columns)}"
    )


def _typed_as(column: Column, variable: InputVariable) -> RawArray:
    """Return a column without gaps in the type that it had in the fit."""
    if not variable.is_discrete:
        return read_numbers(column, "variable")
    has_text = any(isinstance(each, str) for each in variable.shown)
    as_fitted = np.array(variable.shown, dtype=object if has_text else None)
    return as_fitted[_codes(column.name, column.cells, variable.shown)]


def _factor(recipe: FactorRecipe, values: Mapping[str, RawArray]) -> RawArray:
    """Return a factor's numbers as (column, row), or its codes."""
    try:
        result = interpreted(recipe.code, [values[n] for n in recipe.variables], recipe.learnt_from)
    except (NotPortableError, SyntaxError) as error:
        raise _damaged(recipe, str(error)) from error
    except (NotImplementedError, TypeError, ValueError) as error:
        raise ValueError(
            f"The term {recipe.label!r} could not be computed for the new rows ({error}). Keep"
            f" {listing(recipe.variables)} within the range of the data that were fitted."
        ) from error
    if recipe.levels is None:
        return numeric_columns(result)
    return _codes(recipe.label, result, recipe.levels)


def _damaged(recipe: FactorRecipe, cause: str) -> ValueError:
    return ValueError(
        f"The saved term {recipe.label!r} is damaged ({cause}). Use an unedited copy of the file"
        " that ProxCSEResults.save wrote."
    )


def _codes(name: str, values: Any, levels: Sequence[float | str]) -> RawArray:
    """Return each value's position among the levels, be it written as a number or as text."""
    codes, found = pd.factorize(values, use_na_sentinel=False)
    positions: dict[object, int] = {level: j for j, level in enumerate(levels)}

    def position(value: Any) -> int:
        readings = (value, _level_name(value), as_number(value), as_boolean(value))
        return next((positions[each] for each in readings if each in positions), -1)

    of_found = np.array(list(map(position, found.tolist())))
    if (of_found < 0).any():
        unknown = map(_level_name, found[of_found < 0].tolist())
        raise ValueError(
            f"In the new rows {name!r} has {listing(unknown)}, which the fit never saw. Its levels"
            f" are {listing(map(_level_name, levels))}. Correct those rows, or leave them out."
        )
    return np.asarray(of_found[codes])
