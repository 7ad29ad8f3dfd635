"""A sample as if its formula had held the chosen terms, for the proxies' diagnostics."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import FloatArray
from ..core.sample import Sample
from .choose import BLOCKS, choose_terms, positions
from .scales import ScaledColumns
from .terms import Power

# A column stays as recorded unless taming moves a cell by more SDs than this.
_OUTLYING = 2.0


def with_chosen_terms(sample: Sample) -> Sample:
    """Add the chosen terms of covariates, score the proxies that are, and tame outliers."""
    selection = choose_terms(sample)
    columns = [column for block in BLOCKS for column in sample.blocks[block].T]
    data = ScaledColumns(dict(enumerate(columns)), selection.scales, selection.slopes)
    later = positions(sample, ("XT",))

    def form(position: int) -> FloatArray | None:
        """Return a column's replacement, if it needs one.

        It keeps the column's units, since imputations that choose differently are pooled.
        """
        scale = selection.scales[position]
        if Power(position, scored=True) in selection.trend and position in selection.proxies:
            return scale.spread * data.score(position)
        values = columns[position][sample.alive] if position in later else columns[position]
        ends = np.array([values.min(), values.max()])
        moved = np.abs((ends - scale.centre) / scale.spread - scale.line(ends))
        return scale.spread * data.line(position) if moved.max() > _OUTLYING else None

    blocks = dict(sample.blocks)
    names = dict(sample.names)
    curved = [term for term in selection.chosen if term in selection.trend]
    for block in BLOCKS:
        forms = {position: form(position) for position in positions(sample, (block,))}
        added = [
            term
            for term in curved
            if block == ("X0" if set(term.columns).isdisjoint(later) else "XT")
        ]
        if added or any(each is not None for each in forms.values()):
            kept = [columns[j] if each is None else each for j, each in forms.items()]
            blocks[block] = np.array([*kept, *(term.values(data) for term in added)]).T
            if block == "XT":
                blocks[block][~sample.alive] = 0.0
            names[block] += ("a chosen term",) * len(added)
    return replace(sample, blocks=blocks, names=names)


def with_proxy_squares(sample: Sample, expanded: Sample) -> Sample | None:
    """Add the proxies' squares to ``with_chosen_terms(sample)``, or None if none is suspected."""
    selection = choose_terms(sample)
    squares = selection.suspected_squares
    if not squares:
        return None
    proxies = [column for block in ("W", "Z") for column in sample.blocks[block].T]
    data = ScaledColumns(dict(enumerate(proxies)), selection.scales, {})
    blocks = dict(expanded.blocks)
    names = dict(expanded.names)
    for block in ("W", "Z"):
        own = [term for term in squares if term.column in positions(sample, (block,))]
        added = [selection.scales[term.column].spread ** 2 * term.values(data) for term in own]
        blocks[block] = np.column_stack([blocks[block], *added])
        names[block] += ("a chosen term",) * len(added)
    return replace(expanded, blocks=blocks, names=names)
