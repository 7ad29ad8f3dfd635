"""Finding the variables that a formula's columns are made of, however it was written.

``kg0 + I(kg1 - kg0)`` holds kg0 and kg1. ``bs(age, df=4)`` holds age and three curves in it.
A factor holds an indicator for each level, under any contrast. A variable counts only if
the columns span it or its logarithm. Other transforms, such as ``I(age > 65)``, stand for
themselves.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...core.arrays import FloatArray, IntArray
from ...core.factors import CodedFactor
from ...core.linalg import ALIAS_TOLERANCE, Scaling, independent_columns, thinned
from ...core.sample import BLOCKS, Ingredient, Sample
from .aliasing import arbitrary_donors
from .design import SURVIVORS_ONLY, Design, DesignColumn

# In standard deviations, these are above the noise of rounding and below anything recorded.
_NEGLIGIBLE_SLOPE = 1e-9
_DECIMALS = 7
_MOST_ROWS = 20_000


def ingredients_of(
    sample: Sample,
    design: Design,
    variables: Mapping[str, Sequence[str]],
    imputed: Mapping[str, IntArray] | None = None,
) -> tuple[Ingredient, ...]:
    """Return the ingredients of every block, given the names of the variables that each reads.

    Gaps take the values of their ``imputed`` donors, or else of any.
    """
    donors = {**arbitrary_donors(design), **(imputed or {})}
    baseline = _Block("X0", sample, design, donors, None)
    blocks = {"X0": baseline} | {
        key: _Block(key, sample, design, donors, baseline) for key in ("W", "Z", "XT")
    }
    found = {key: block.ingredients(variables[key]) for key, block in blocks.items()}
    return tuple(each for key in BLOCKS for each in found[key])


def _natural(name: object) -> tuple[int, str]:
    """Order names whatever their place in the formula, and x2 before x10."""
    return len(str(name)), str(name)


class _Block:
    """One block's columns, after those of the baseline, on which every bridge conditions."""

    def __init__(
        self,
        key: str,
        sample: Sample,
        design: Design,
        donors: Mapping[str, IntArray],
        baseline: _Block | None,
    ) -> None:
        self._key = key
        self._sample = sample
        self._design = design
        self._donors = donors
        self._baseline = baseline
        self._keys = (key,) if baseline is None else ("X0", key)
        self._columns = dict(zip(sample.positions([key]), design.blocks[key], strict=True))
        self._spanned: set[str] = set()

    def ingredients(self, names: Sequence[str]) -> list[Ingredient]:
        """Return the block's variables, and then the columns that add a curve in them."""
        if self._baseline is not None:
            self._spanned |= self._baseline._spanned
        found: list[Ingredient] = []
        for name in sorted(set(names) - self._spanned, key=_natural):
            if own := self._variable(name):
                self._spanned.add(name)
                found += [replace(each, recorded=name) for each in own]
            elif own := self._logarithm(name):
                self._spanned.add(name)
                found += own
        found += self._transforms()
        taken = {j for each in found if each.decimals is None for j in each.slopes}
        if len(taken) == len(found) == len(self._columns):
            return found
        others = [replace(self._as_typed(j), kind="derived") for j in self._columns.keys() - taken]
        return self._without_repeats(found + sorted(others, key=lambda each: min(each.slopes)))

    def _as_typed(self, position: int) -> Ingredient:
        column = self._columns[position]
        return Ingredient(column.name, self._key, {position: 1.0}, factors=column.factors)

    def _typed(self, name: str) -> str:
        """Return a variable as a formula must write it."""
        factors = (part.factor.factor for each in self._columns.values() for part in each.parts)
        return next((f.typed_variables[name] for f in factors if name in f.variables), name)

    def _called(self, function: str, name: str) -> CodedFactor:
        code = f"{function}({self._typed(name)})"
        return CodedFactor(code, code)

    def _variable(self, name: str) -> list[Ingredient]:
        """Return a variable or its indicators, or nothing if the columns do not span it."""
        variable = self._design.variables[name]
        plain = [j for j, each in self._columns.items() if each.plain and name in each.variables]
        if not variable.is_factor and plain:
            return [self._as_typed(plain[0])]
        values = variable.at(self._sources(name)[self._rows])
        if not variable.is_factor:
            itself = CodedFactor(name, self._typed(name))
            return self._combinations({itself: values.to_numpy(dtype=float)})
        codes, levels = pd.factorize(values)
        factor = self._called("C", name)
        if plain:
            factor = self._columns[plain[0]].parts[0].whole
        return self._indicators(factor, codes, list(levels))

    def _logarithm(self, name: str) -> list[Ingredient]:
        """Return a variable's logarithm, if the columns span that instead."""
        variable = self._design.variables[name]
        if variable.is_factor:
            return []
        values = variable.at(self._sources(name)[self._rows]).to_numpy(dtype=float)
        if not values.min() > 0:
            return []
        return self._combinations({self._called("np.log", name): np.log(values)})

    def _indicators(
        self, factor: CodedFactor, codes: IntArray, levels: Sequence[object]
    ) -> list[Ingredient]:
        counts = np.bincount(codes)
        if np.count_nonzero(counts) > 1 + len(self._sample.positions(self._keys)):
            return []
        first, *others = sorted(
            np.flatnonzero(counts).tolist(),
            key=lambda code: (-counts[code], _natural(levels[code])),
        )
        # The commonest level is the redundant one. Of two, it would only repeat the other.
        kept = [*others, first] if len(others) > 1 else others
        return self._combinations(
            {replace(factor, level=str(levels[k])): 1.0 * (codes == k) for k in kept}
        )

    def _transforms(self) -> Iterator[Ingredient]:
        """Yield what stands for the variables that the columns do not span."""
        by_term: dict[str, list[int]] = {}
        for position, column in self._columns.items():
            if not self._is_curve(column):
                by_term.setdefault(column.term, []).append(position)
        for term in sorted(by_term, key=_natural):
            first, *others = self._columns[by_term[term][0]].parts
            indicators = []
            if not others and first.factor.levels is not None:
                codes = first.factor.at(self._sources, self._design.variables)
                indicators = self._indicators(first.whole, codes[self._rows], first.factor.levels)
            yield from indicators or map(self._as_typed, by_term[term])

    def _sources(self, name: str) -> IntArray:
        return self._donors.get(name, np.arange(len(self._sample)))

    def _is_curve(self, column: DesignColumn) -> bool:
        """Say whether a column reads only spanned variables, or multiplies other columns."""
        if column.variables <= self._spanned:
            return True
        alone = {each.parts[0].factor for each in self._columns.values() if len(each.parts) == 1}
        return len(column.parts) > 1 and all(
            part.factor in alone or self._spanned.issuperset(part.factor.variables)
            for part in column.parts
        )

    @cached_property
    def _rows(self) -> IntArray:
        """The rows that have the block or, of very many, some with every level and extreme."""
        rows = np.flatnonzero(self._sample.alive | (self._key not in SURVIVORS_ONLY))
        if len(rows) <= _MOST_ROWS:
            return rows
        kept = [thinned(len(rows), _MOST_ROWS)]
        blocks = [self._design.blocks[key] for key in self._keys]
        for name in {name for block in blocks for column in block for name in column.variables}:
            variable = self._design.variables[name]
            values = variable.at(self._sources(name)[rows])
            if variable.is_factor:
                kept.append(np.flatnonzero(~values.duplicated()))
            else:
                kept.append(np.array([values.argmin(), values.argmax()]))
        return np.asarray(rows[np.unique(np.concatenate(kept))])

    @cached_property
    def _standardised(self) -> tuple[Scaling, FloatArray, FloatArray]:
        """The scaling of the baseline's columns and this block's, those columns, and their Gram."""
        blocks = (
            self._design.completed(key, self._sample.blocks[key], self._donors)[self._rows]
            for key in self._keys
        )
        # An arbitrary donor can leave a term undefined, as with the log of a difference.
        columns = np.nan_to_num(np.hstack(list(blocks)), copy=False)
        scaling = Scaling.of(columns)
        columns = scaling(columns)
        return scaling, columns, columns.T @ columns

    def _combinations(self, targets: Mapping[CodedFactor, FloatArray]) -> list[Ingredient]:
        """Return the targets as sums of the columns, or nothing unless they all are."""
        if not targets or not self._columns:
            return []
        scaling, columns, gram = self._standardised
        positions = np.array(self._sample.positions(self._keys))
        values = np.array(list(targets.values())).T
        units = Scaling.of(values)
        values = units(values)
        slopes = np.linalg.lstsq(gram, columns.T @ values, rcond=1e-15)[0]
        slopes[np.abs(slopes) < _NEGLIGIBLE_SLOPE] = 0.0
        if (((values - columns @ slopes) ** 2).mean(axis=0) > ALIAS_TOLERANCE**1.5).any():
            return []
        found = []
        for target, own, centre, factor in zip(
            targets, slopes.T, units.centre, units.factor, strict=True
        ):
            used = np.flatnonzero(own)
            if self._columns.keys().isdisjoint(positions[used]):
                continue
            if len(used) == 1:
                found.append(self._as_typed(int(positions[used[0]])))
                continue
            raw = own * scaling.factor / factor
            found.append(
                Ingredient(
                    target.name if target.level is None else f"{target.name}[{target.level}]",
                    self._key,
                    dict(zip(positions[used].tolist(), raw[used].tolist(), strict=True)),
                    constant=float(centre - raw @ scaling.centre),
                    decimals=_DECIMALS + round(np.log10(factor)),
                    factors=(target,),
                )
            )
        return found

    def _without_repeats(self, found: Sequence[Ingredient]) -> list[Ingredient]:
        """Mark the variables that earlier ones sum to, and drop such derived columns."""
        scaling, _, gram = self._standardised
        positions = self._sample.positions(self._keys)
        n_given = len(positions) - len(self._columns)
        slopes = np.array([[each.slopes.get(j, 0.0) for j in positions] for each in found])
        np.divide(slopes, scaling.factor, out=slopes, where=scaling.factor > 0)
        slopes = np.vstack([np.eye(n_given, len(positions)), slopes])
        is_new = independent_columns(slopes @ gram @ slopes.T)[n_given:]
        return [
            each if new else replace(each, kind="redundant")
            for each, new in zip(found, is_new, strict=True)
            if new or each.kind == "variable"
        ]
