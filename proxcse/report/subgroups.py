"""The table of effects within the levels of baseline covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.caveats import Caveat, all_named, level_of, named
from ..core.options import check_alpha, check_choice
from ..core.records import Analysis, Record
from ..core.seeds import Purpose, Seed
from ..diagnostics.rules.all_caveats import caveats
from ..diagnostics.rules.phrases import p_in_words
from ..estimator.ratios import parameter_map
from ..inference.estimates import parameters, subgroup_effects
from ..inference.hypotheses import Heterogeneity, heterogeneity_test
from ..inference.multiplier_bootstrap import DEFAULT_DRAWS, bootstrap_interval
from ..inference.subgroup_levels import Bins, Levels, as_modelled, subgroup_levels
from ..inference.wald import Estimate
from ..inference.weak_proxies import has_weak_proxies
from .estimate_tables import (
    NARROW,
    NARROW_IN_PLOTS,
    equality_sentence,
    estimates_frame,
    exponentiated,
    simultaneous_frame,
    simultaneous_table,
    starred,
    with_narrow_column,
)
from .plots.forest import Marker, forest
from .printable import Printable
from .ratio import effect_axis, is_risk_ratio, log_ratios, ratio_frame, ratio_notes
from .render.document import Document, Table
from .words import Words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class _ByOne:
    """The effects within one variable's levels."""

    frame: pd.DataFrame
    heterogeneity: Heterogeneity
    left_out: list[Caveat]


def _means(analysis: Analysis, levels: Levels, usable: Sequence[int]) -> Estimate:
    """Return psi_1 and psi_0 within each of these levels."""
    found = subgroup_effects(analysis, levels.codes, usable, ("cse", "psi_same"))
    to_means = parameter_map(analysis.study.a_d)[1:3, :2]
    return found.transform(np.asarray(np.kron(np.eye(len(usable)), to_means), dtype=float))


def _without_ratio(analysis: Analysis, variable: str, levels: Levels) -> dict[int, Caveat]:
    """Say which levels have an arm without cases, or an estimated share that is not positive."""
    usable = [j for j in range(len(levels.labels)) if j not in levels.too_small]
    is_lacking = np.isnan(log_ratios(_means(analysis, levels, usable)).values)
    for fit, codes in zip(analysis.fits, levels.codes, strict=True):
        cases = np.bincount(
            2 * codes + fit.units.reference, fit.units.outcome, 2 * len(levels.labels)
        )
        is_lacking |= (cases.reshape(-1, 2)[usable] == 0).any(axis=1)
    found = {
        level: Caveat.fact(
            "subgroup without ratio",
            f"Level '{level_of(variable, levels.labels[level])}' of '{named(variable)}' has no risk"
            " ratio, since one arm has no cases there or its estimated share is not positive.",
            "Merge levels with bins={old: new}, or leave out exponentiate=.",
        )
        for level in np.compress(is_lacking, usable).tolist()
    }
    if is_lacking.all():
        raise ValueError(f"No level has a risk ratio. {found[usable[0]].message}")
    return found


def _by_one(
    analysis: Analysis, variable: str, bins: Bins, alpha: float, exponentiate: bool
) -> _ByOne:
    levels = subgroup_levels(analysis, variable, bins)
    as_risks = exponentiate and is_risk_ratio(analysis)
    left_out = levels.too_small | (_without_ratio(analysis, variable, levels) if as_risks else {})
    usable = [j for j in range(len(levels.labels)) if j not in left_out]
    if as_risks:
        estimate = log_ratios(_means(analysis, levels, usable))
    else:
        estimate = subgroup_effects(analysis, levels.codes, usable)
    rng = Seed(analysis.method.entropy).child(Purpose.MULTIPLIERS).generator()
    limits = bootstrap_interval(estimate, alpha, True, DEFAULT_DRAWS, rng)
    sizes = np.bincount(levels.codes[0], minlength=len(levels.labels))
    labels = [levels.labels[j] for j in usable]
    frame = simultaneous_frame(estimate, labels, alpha, limits, sizes[usable])
    frame = frame.reindex(levels.labels).assign(n=sizes).rename_axis(variable)
    frame = with_narrow_column(frame, has_weak_proxies(analysis))
    frame = exponentiated(frame, analysis.study) if exponentiate else frame
    return _ByOne(frame, heterogeneity_test(estimate), list(left_out.values()))


def _bins_by_variable(
    analysis: Analysis, variables: Sequence[str], bins: Bins
) -> list[tuple[str, Bins]]:
    """Pair each of several variables with its bins. A count serves those that need cutting."""
    if not variables or not all(isinstance(name, str) for name in variables):
        raise ValueError(
            "effect_by takes the name of a baseline covariate, or a list of such names. Use bins="
            " to cut one."
        )
    if isinstance(bins, Mapping):
        for name in bins:
            check_choice("With several variables, each key of bins", name, list(variables))
        return [(name, bins.get(name)) for name in variables]
    covariates = analysis.fits[0].units.covariates

    def is_cut(name: str) -> bool:
        covariate = covariates.get(as_modelled(analysis, name))
        return (
            covariate is not None
            and covariate.levels is None
            and len(np.unique(covariate.values)) > 2
        )

    return [(name, bins if is_cut(name) else None) for name in variables]


class SubgroupEffects(Printable):
    """The effect within each level of some baseline covariates. Print it to see all."""

    def __init__(
        self,
        record: Record,
        variables: str | Sequence[str],
        bins: Bins,
        alpha: float,
        exponentiate: bool,
    ) -> None:
        check_alpha(alpha)
        check_choice("exponentiate", exponentiate, (True, False))
        analysis = record.analysis
        self._record = record
        self._alpha = alpha
        self._exponentiate = exponentiate
        self._is_list = isinstance(variables, list | tuple | pd.Index)
        wanted = (
            _bins_by_variable(analysis, list(variables), bins)
            if self._is_list
            else [(variables, bins)]
        )
        self._by_variable = {}
        for name, own_bins in wanted:
            modelled = as_modelled(analysis, name)  # type: ignore[arg-type]
            found = _by_one(analysis, modelled, own_bins, alpha, exponentiate)
            self._by_variable[modelled] = found

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {name: each.frame.copy() for name, each in self._by_variable.items()}

    def _overall(self) -> pd.DataFrame:
        numbers = ratio_frame if self._exponentiate else estimates_frame
        frame = numbers(self._record, ["cse"], self._alpha)
        analysis = self._record.analysis
        as_risks = self._exponentiate and is_risk_ratio(analysis)
        narrow = has_weak_proxies(analysis) if as_risks else parameters(analysis).too_narrow[0]
        return with_narrow_column(frame.assign(n=len(self._record.index)), narrow)

    def summary_frame(self) -> pd.DataFrame:
        """Return each level's estimate, with pointwise and simultaneous limits.

        For a list of variables, the index has the variable and then the level.
        """
        frames = self._frames()
        if self._is_list:
            return pd.concat(frames, names=["variable", "level"])
        return next(iter(frames.values()))

    @property
    def heterogeneity(self) -> Heterogeneity | dict[str, Heterogeneity]:
        """The test of equal effects, with ``statistic``, ``df`` and ``pvalue``.

        For a list of variables, it is a dict of those tests by variable.
        """
        tests = {name: each.heterogeneity for name, each in self._by_variable.items()}
        return tests if self._is_list else next(iter(tests.values()))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the levels' effects and the overall one, on ``ax`` or a new figure."""
        words = Words(self._record.analysis.study, plain=True)
        parts: list[pd.DataFrame] = []
        headings = []
        for name, frame in self._frames().items():
            test = p_in_words(self._by_variable[name].heterogeneity.pvalue)
            headings.append(sum(map(len, parts)))
            heading = f"{words.name(name)}\n(interaction {test}{' *' * (NARROW in frame)})"
            levels = [f"{words(level_of(name, key))} (n = {n:,})" for key, n in frame["n"].items()]
            rows = starred(frame.set_axis(levels))
            parts += [rows.reindex([None]).set_axis([heading]), rows]
        parts.append(
            starred(self._overall().set_axis([f"Overall (n = {len(self._record.index):,})"]))
        )
        whole = pd.concat([part.astype(float) for part in parts])
        return forest(
            ax,
            whole,
            effect_axis([self._record], self._exponentiate),
            self._alpha,
            markers=[*[Marker()] * (len(whole) - 1), Marker("D")],
            headings=headings,
            ratios=self._exponentiate,
            title=NARROW_IN_PLOTS * has_weak_proxies(self._record.analysis),
        )

    def _document(self) -> Document:
        words = Words(self._record.analysis.study)
        parts: list[Table | str] = []
        found = []
        for name, frame in self._frames().items():
            marked = frame.set_axis([level_of(name, level) for level in frame.index])
            parts.append(simultaneous_table(named(name), marked))
            sentence = equality_sentence(self._by_variable[name].heterogeneity)
            parts.append(f"{named(name)}. {sentence}" if self._is_list else sentence)
            found += self._by_variable[name].left_out
        scope = "within each variable" if self._is_list else "for all levels"
        notes = [
            f"Limits are at {100 * (1 - self._alpha):g}%. The last two columns are simultaneous"
            f" {scope}."
        ]
        if self._exponentiate:
            notes += words.notes(ratio_notes(self._record.analysis))
        notes += words.notes([*found, *caveats(self._record)])
        title = f"Conditional Separable Effect by {all_named(self._by_variable)}"
        return words.document(Document(title, parts, notes))
