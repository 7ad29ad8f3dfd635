"""A cohort's factors of many small levels, which are called sites here.

Each bridge is fitted in one arm, where a small site has few patients or none. Its own coefficient
is then shrunk or unknown, and what is left of its level confounds the effect. So the site enters
by its means over both arms (Mundlak, 1978), the outcome's among them. If

    Y = level of the site + effect A + b'W + g'X + e,

then, with a bar for the site's mean, Y = Ybar + effect (A - Abar) + b'(W - Wbar) + g'(X - Xbar)
+ (e - ebar). That is linear in the means in each arm, whatever the sites' levels and sizes are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..adaptive.terms.scales import Scale
from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linalg import NEGLIGIBLE_SHARE, Scaling, independent_columns, principal_whitening
from ..core.sample import BLOCKS, Ingredient, Sample

# A level with fewer rows than this in an arm is small. Its own coefficient there would be
# shrunk by a twentieth or more, and that share of its confounding would remain.
SMALL_SITE_ROWS = 20
# The sites' means take about this many columns, so fewer small levels keep their indicators.
FEWEST_SMALL_SITES = 10
# Where nearly every site has one arm, its mean outcome would absorb the effect.
FEWEST_PAIRS_WITHIN_SITES = 10
# Gives a site without survivors the mean zero, and settles what two factors have in common.
_JITTER = 1e-9

_Column = tuple[Ingredient, FloatArray]


@dataclass(frozen=True, eq=False)
class Sites:
    """One factor, or one product of factors. The ``name`` is the variable's, if it is one.

    ``codes`` has each row's site. A row whose site is not known has a code of its own, after those
    of the ``n_levels``. ``positions`` are those of the formula's columns that code it.
    """

    name: str
    codes: IntArray
    n_levels: int
    positions: frozenset[int]

    def by_arm(self, sample: Sample) -> FloatArray:
        """Return the numbers of rows as (arm, level)."""
        arms = (sample.reference, ~sample.reference)
        return np.array([np.bincount(self.codes, arm)[: self.n_levels] for arm in arms])


def many_small_sites(sample: Sample) -> list[Sites]:
    """Return the baseline's factors of many small levels. In a trial they confound nothing."""
    if sample.randomized:
        return []
    found = [
        each
        for each in _factors(sample)
        if np.count_nonzero(is_small(each.by_arm(sample))) >= FEWEST_SMALL_SITES
    ]
    # Doctors within hospitals leave nothing for the hospitals to explain.
    kept: list[Sites] = []
    for each in sorted(found, key=lambda each: (-each.codes.max(), each.name)):
        if not any(_lies_within(finer.codes, each.codes) for finer in kept):
            kept.append(each)
    return kept if kept and _pairs_within(sample, kept) >= FEWEST_PAIRS_WITHIN_SITES else []


def _pairs_within(sample: Sample, factors: Sequence[Sites]) -> float:
    """Return how many pairs of survivors, one in each arm, the sites' comparisons are worth."""
    arm, alive = sample.reference.astype(float), sample.alive.astype(float)
    return round(2 * float(alive @ (arm - _means(factors, arm, alive)) ** 2), 6)


def _indicators(sample: Sample) -> dict[tuple[str, ...], list[Ingredient]]:
    by_names: dict[tuple[str, ...], list[Ingredient]] = {}
    for each in sample.ingredients:
        if each.block == "X0" and _is_indicator(each):
            by_names.setdefault(tuple(sorted(f.name for f in each.factors)), []).append(each)
    return by_names


def _is_indicator(ingredient: Ingredient) -> bool:
    return bool(ingredient.factors) and all(f.level is not None for f in ingredient.factors)


def _factors(sample: Sample) -> Iterator[Sites]:
    indicators, columns = _indicators(sample), sample.by_position()
    for names, own in indicators.items():
        if len(own) < FEWEST_SMALL_SITES:
            continue
        # A product's cells are told apart by its factors' own indicators too.
        parts = [each for key in indicators if set(key) <= set(names) for each in indicators[key]]
        codes: IntArray = np.zeros(len(sample), dtype=np.intp)
        unknown = np.zeros(len(sample), dtype=bool)
        for each in parts:
            values = each.values(columns)
            unknown |= np.isnan(values)
            codes = _renumbered(2 * codes + (values > 0.5))
        positions = frozenset(j for each in parts for j in each.slopes)
        name = own[0].recorded or ":".join(names)
        known = codes[~unknown]
        yield Sites(name, apart_from(known, ~unknown), len(np.unique(known)), positions)


def _renumbered(codes: IntArray) -> IntArray:
    return np.asarray((np.cumsum(np.bincount(codes) > 0) - 1)[codes])


def apart_from(codes: IntArray, rows: BoolArray) -> IntArray:
    """Return codes for all rows, given those of the marked ones. Each other row gets its own."""
    everyone = codes.max(initial=0) + np.cumsum(~rows)
    everyone[rows] = codes
    return _renumbered(everyone)


def is_small(by_arm: FloatArray) -> BoolArray:
    """Mark the small levels, given their numbers of rows as (arm, level)."""
    return np.asarray(by_arm.min(axis=0) < SMALL_SITE_ROWS)


def is_tiny(codes: IntArray) -> BoolArray:
    """Mark the rows whose site is so small that they visibly move its means."""
    return np.asarray(np.bincount(codes)[codes] < SMALL_SITE_ROWS)


def _lies_within(finer: IntArray, coarser: IntArray) -> bool:
    return len(np.unique(finer * (coarser.max(initial=0) + 1) + coarser)) == len(np.unique(finer))


def _with_clusters(sample: Sample, sites: Sites) -> Sample:
    """Make each tiny site a cluster, unless the sample has clusters.

    Residuals about a site's mean are too small and are correlated, which only a sandwich over
    sites allows for (Stock and Watson, 2008).
    """
    tiny = is_tiny(sites.codes)
    if sample.groups is not None or not tiny.any():
        return sample
    return replace(sample, groups=apart_from(sites.codes[tiny], tiny))


def with_site_means(sample: Sample, factors: Sequence[Sites]) -> Sample:
    """Return a sample without gaps with the sites' means in place of small sites' indicators."""
    if not factors:
        return sample
    sample = _with_columns(without_sites(sample, factors), "X0", _still_needed(sample, factors))
    sample = _with_clusters(sample, factors[0])
    offered = _mean_columns(sample, factors)
    for block in ("X0", "XT"):
        sample = _with_columns(sample, block, [each for each in offered if each[0].block == block])
    return replace(sample, residual_growth=_residual_growth(sample, factors))


def _residual_growth(sample: Sample, factors: Sequence[Sites]) -> float:
    """Return the root of the ratio of degrees of freedom without and with the unclustered sites.

    The clusters allow for what the means take out of the residuals only if they hold the sites.
    """
    groups = np.arange(len(sample)) if sample.groups is None else sample.groups
    free = held = int(sample.alive.sum()) - 1
    for sites in factors:
        tiny, n_means = is_tiny(sites.codes), len(np.unique(sites.codes[sample.alive])) - 1
        free -= n_means
        held -= n_means * _lies_within(sites.codes[tiny], groups[tiny])
    return float(np.sqrt(max(held, 1) / max(free, 1)))


def _mean_columns(sample: Sample, factors: Sequence[Sites]) -> list[_Column]:
    """Return the means that the bridges at baseline need, and those that h1 and q1 need besides."""
    proxies = zip(sample.column_names(("W", "Z")), _tamed(sample, ("W", "Z")).T, strict=True)
    shared = {"treatment": sample.reference.astype(float), **dict(proxies)}
    # Each has its block, whether it is among survivors, and its variables.
    needed = [
        ("X0", False, shared | {"event": (~sample.alive).astype(float)}),
        ("X0", True, {"outcome": sample.outcome - sample.survivors_mean(sample.outcome)}),
        ("XT", True, shared),
    ]
    names, columns = tuple(each.name for each in factors), []
    for block, of_survivors, variables in needed:
        means = _net_means(sample, factors, np.column_stack([*variables.values()]), of_survivors)
        for variable, values in zip(variables, means.T, strict=True):
            # A name is shown as it is, so it must not take the event for death.
            name = "event-free " * of_survivors + f"mean of {variable} by {' and '.join(names)}"
            columns.append((Ingredient(name, block, {}, "derived", sites=names), values))
    return columns


def _tamed(sample: Sample, blocks: Sequence[str]) -> FloatArray:
    """Return columns in standard units, in which a mistyped cell cannot take over a mean."""
    lines = [
        Scale.of(each[sample.alive | (block != "XT")]).line(each)
        for block in blocks
        for each in sample.blocks[block].T
    ]
    return np.reshape(lines, (len(lines), len(sample))).T


def _net_means(
    sample: Sample, factors: Sequence[Sites], variables: FloatArray, of_survivors: bool
) -> FloatArray:
    """Return Vbar - g'Xbar for each variable V, where g are its slopes on X within sites.

    That saves a further column for the mean of every covariate.
    """
    weights = sample.weights * (sample.alive if of_survivors else 1.0)
    covariates = _tamed(sample, ("X0", "XT") if of_survivors else ("X0",))
    v_bar, x_bar = (_means(factors, each, weights) for each in (variables, covariates))
    within = covariates - x_bar
    weighted = within.T * (weights / weights.sum())
    root = principal_whitening(weighted @ within, NEGLIGIBLE_SHARE)
    return np.asarray(v_bar - x_bar @ root @ root.T @ (weighted @ (variables - v_bar)))


def _means(factors: Sequence[Sites], values: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the fitted values of a regression on the sites: for one factor, the sites' means."""
    rows = np.arange(len(weights))
    indicators = sparse.hstack(
        [sparse.csr_array((np.ones(len(rows)), (rows, each.codes))) for each in factors]
    )
    weighted = indicators.T * weights
    normal = weighted @ indicators + _JITTER * sparse.identity(weighted.shape[0])
    return np.asarray(indicators @ splu(sparse.csc_matrix(normal)).solve(weighted @ values))


def without_sites(sample: Sample, factors: Sequence[Sites]) -> Sample:
    """Return the sample without the columns that code these factors."""
    if not factors:
        return sample
    removed = frozenset().union(*(each.positions for each in factors))
    places = {j: place for place, j in enumerate(sorted({*sample.positions(BLOCKS)} - removed))}
    ingredients = (
        replace(each, slopes={places[j]: b for j, b in each.slopes.items() if j in places})
        for each in sample.ingredients
    )
    kept = [j in places for j in sample.positions(["X0"])]
    return replace(
        sample,
        blocks={**sample.blocks, "X0": sample.blocks["X0"][:, kept]},
        names={**sample.names, "X0": tuple(compress(sample.names["X0"], kept))},
        ingredients=tuple(each for each in ingredients if each.slopes),
    )


def _still_needed(sample: Sample, factors: Sequence[Sites]) -> list[_Column]:
    """Return the large levels, and the sites' own covariates, which those columns also held."""
    removed = frozenset().union(*(each.positions for each in factors))
    columns = sample.by_position()
    held = ((e, e.values(columns)) for e in sample.ingredients if removed.issuperset(e.slopes))
    return [
        (Ingredient(each.name, "X0", {}, recorded=each.recorded, factors=each.factors), values)
        for each, values in held
        if not _is_indicator(each) or _is_large(sample, values)
    ]


def _is_large(sample: Sample, indicator: FloatArray) -> bool:
    return not is_small(np.array([sample.reference, ~sample.reference]) @ indicator)


def _with_columns(sample: Sample, block: str, offered: Sequence[_Column]) -> Sample:
    """Append to X0 or XT those of these ingredients, with their values, that add something."""
    rows = sample.alive | (block == "X0")
    given = sample.columns(("X0", "XT") if block == "XT" else ("X0",), slice(None))
    columns = np.column_stack([given, *(values for _, values in offered)])
    scaled = Scaling.of(columns[rows])(columns[rows])
    new = list(compress(offered, independent_columns(scaled.T @ scaled)[given.shape[1] :]))

    end = len(sample.column_names(BLOCKS[: BLOCKS.index(block) + 1]))
    ingredients = [
        replace(each, slopes={j + len(new) * (j >= end): b for j, b in each.slopes.items()})
        for each in sample.ingredients
    ]
    ingredients += [replace(each, slopes={j: 1.0}) for j, (each, _) in enumerate(new, end)]
    matrix = np.column_stack([sample.blocks[block], *(values * rows for _, values in new)])
    return replace(
        sample,
        blocks={**sample.blocks, block: matrix},
        names={**sample.names, block: (*sample.names[block], *(each.name for each, _ in new))},
        ingredients=tuple(ingredients),
    )
