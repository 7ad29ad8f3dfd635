"""The sizes accepted. A large design is refused before anything of that size is built."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping

import numpy as np

from ..core.sample import Sample

MAX_LEVELS = 200
MAX_COLUMNS = 500
MAX_CELLS = 100_000_000
_FEW_LEVELS = 20
_LONGEST_CODE = 100


def check_levels(n_levels: int, n_rows: int, name: str) -> None:
    """Refuse a category with about as many levels as an identifier has."""
    if n_levels > MAX_COLUMNS or n_levels > max(_FEW_LEVELS, n_rows // 2):
        raise ValueError(
            f"{name!r} would be a category with {n_levels:,} levels in {n_rows:,} rows; the "
            f"limit is {MAX_COLUMNS}, with two rows to a level. If it identifies patients, remove "
            "it. A trial's sites can be passed as groups= alone, but a cohort's may confound. "
            "Otherwise merge levels, or convert it to numbers."
        )


def check_terms(code: str, n_terms: int) -> None:
    """Refuse a block of a formula that has more terms than a design can have columns."""
    if n_terms > MAX_COLUMNS:
        shown = textwrap.shorten(code.replace("+", " + "), _LONGEST_CODE, placeholder=" ...")
        raise ValueError(
            f"The formula has too many terms: {shown} gives up to {n_terms:,},"
            f" and the limit is {MAX_COLUMNS} columns. Drop terms, or lower the order of the"
            " interactions."
        )


def check_size(widths: Mapping[str, int], n_rows: int) -> None:
    """Refuse a design whose terms, of these widths, would be too large."""
    n_columns = sum(widths.values())
    if n_columns > MAX_COLUMNS or n_columns * n_rows > MAX_CELLS:
        widest = max(widths, key=widths.__getitem__)
        raise ValueError(
            f"The design would have {n_columns:,} columns and {n_rows:,} rows. The limits "
            f"are {MAX_COLUMNS} columns and {MAX_CELLS:,} cells. The widest term is "
            f"{widest!r}, with {widths[widest]:,}. Drop terms, merge levels, or use fewer rows."
        )


def check_clusters(sample: Sample) -> None:
    """Refuse an arm whose survivors are all in one cluster."""
    if sample.groups is None:
        return
    arms = (sample.reference, ~sample.reference)
    fewest = min(len(np.unique(sample.groups[sample.alive & arm])) for arm in arms)
    if fewest < 2:
        raise ValueError(
            "groups puts all of an arm's survivors in one cluster, so their variance cannot "
            "be estimated. Use finer clusters, or leave groups out."
        )
