"""A sample as if its formula had held the chosen terms, for the proxies' diagnostics."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from ...core.arrays import FloatArray
from ...core.linalg import residualise
from ...core.sample import BLOCKS, Sample
from .basis_functions import Power, is_line
from .scales import Scale
from .selection import Selection
from .working_columns import some_rows

# A column stays as recorded unless taming moves a cell by more SDs than this.
_OUTLYING = 2.0
# A typed square and a chosen one differ in their tails, by less than this share of the variance.
_LACKING = 0.03


def _is_outlying(scale: Scale, values: FloatArray) -> bool:
    ends = np.array([values.min(), values.max()])
    return bool(np.abs((ends - scale.centre) / scale.spread - scale.line(ends)).max() > _OUTLYING)


def with_chosen_terms(sample: Sample, selection: Selection) -> Sample:
    """Add the chosen terms of covariates, score the proxies that are, and tame outliers."""
    columns = selection.columns
    data = selection.scaled(sample.by_position())
    blocks = dict(sample.blocks) | {key: _proxy(sample, selection, key) for key in ("W", "Z")}
    names = dict(sample.names)
    later = columns.searched("XT")
    curved = [term for term in selection.chosen if term in selection.trend]
    for block, rows in (("X0", slice(None)), ("XT", sample.alive)):
        added = [term for term in curved if set(term.columns).isdisjoint(later) == (block == "X0")]
        outlying = [
            j for j in columns.searched(block) if _is_outlying(data.scales[j], data.raw(j)[rows])
        ]
        if added or outlying:
            kept = [data.line(j) if j in outlying else data.raw(j) for j in columns.lines(block)]
            blocks[block] = np.array([*kept, *(term.values(data) for term in added)]).T
            if block == "XT":
                blocks[block][~sample.alive] = 0.0
            names[block] = ("a working column",) * len(kept) + ("a chosen term",) * len(added)
    return replace(sample, blocks=blocks, names=names, ingredients=())


def added_terms(sample: Sample, selection: Selection) -> tuple[str, ...]:
    """Name the curves that the two functions here bring in, unless the formula nearly has them."""
    curves = [term for term in selection.trend if not is_line(term)] + list(selection.squares)
    if not curves:
        return ()
    rows = some_rows(sample, sample.alive)
    data = selection.scaled(sample.by_position(rows))
    values = np.array([term.values(data) for term in curves]).T
    left = residualise(values, sample.columns(BLOCKS, rows), np.ones(len(rows)))[0].var(axis=0)
    lacking = compress(curves, left > _LACKING * values.var(axis=0))
    return tuple(term.name(selection.columns.names).marked for term in lacking)


def _proxy(sample: Sample, selection: Selection, block: str) -> FloatArray:
    """Return a proxy's columns in the formula's units, in which imputations are pooled."""
    lines = selection.columns.lines(block)
    by_scores = [j for j in lines if Power(j, scored=True) in selection.trend]
    scored = {j for each in selection.columns.ingredients(by_scores) for j in each.slopes}

    def form(position: int, values: FloatArray) -> FloatArray:
        scale = Scale.of(values, with_scores=position in scored)
        if scale.skewed:
            return scale.spread * scale.score(values)
        return scale.spread * scale.line(values) if _is_outlying(scale, values) else values

    return np.array(list(map(form, sample.positions([block]), sample.blocks[block].T))).T


def with_proxy_squares(sample: Sample, selection: Selection, expanded: Sample) -> Sample | None:
    """Add the proxies' squares to the ``expanded`` sample, or None if none is suspected."""
    squares = selection.squares
    if not squares:
        return None
    data = selection.scaled(sample.by_position())
    blocks = dict(expanded.blocks)
    names = dict(expanded.names)
    for block in ("W", "Z"):
        own = [term for term in squares if term.column in selection.columns.lines(block)]
        added = [selection.scales[term.column].spread ** 2 * term.values(data) for term in own]
        blocks[block] = np.column_stack([blocks[block], *added])
        names[block] += ("a chosen term",) * len(added)
    return replace(expanded, blocks=blocks, names=names)
