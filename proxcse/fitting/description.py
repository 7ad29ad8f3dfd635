"""What can be said of a completed data set without the fit's own bridges."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..adaptive.terms.as_formula import added_terms, with_chosen_terms, with_proxy_squares
from ..adaptive.terms.selection import Selection
from ..core.arrays import FloatArray
from ..core.linearised import Linearised
from ..core.records import Covariate, Proxies, ReducedForm, SmallTable
from ..core.sample import Sample
from ..core.trial import Trial
from ..diagnostics.positivity import unsupported_regions
from ..diagnostics.strength import describe_proxies
from ..estimator.variance import Sampling
from ..inference.reduced_form import reduced_form
from .parametric_checks import other_routes, shifts_of_w
from .plan import Plan
from .prognosis import prognosis
from .sensitivity_outcomes import proxy_benchmarks


@dataclass(frozen=True, eq=False)
class DataChecks:
    """The checks that do not need the fit's own bridges."""

    unsupported: SmallTable
    benchmarks: Mapping[str, float]
    routes: Linearised
    shifts_of_w: Linearised


@dataclass(frozen=True, eq=False)
class Description:
    """What the intervals need of every data set, and the ``checks`` of one that is checked."""

    proxies: Proxies
    reduced_form: ReducedForm | None
    curved_form: ReducedForm | None
    weak_terms: tuple[str, ...]
    prognosis: FloatArray | None
    checks: DataChecks | None


def _transformed(sample: Sample, used: Sample) -> tuple[str, ...]:
    """Name the proxies' columns that the bridges do not use as they were recorded."""
    return tuple(
        name
        for key in ("W", "Z")
        for j, name in enumerate(sample.names[key])
        if not np.array_equal(sample.blocks[key][:, j], used.blocks[key][:, j])
    )


def describe_data(
    sample: Sample,
    as_fitted: Sample,
    trial: Trial | None,
    selection: Selection,
    covariates: Mapping[str, Covariate],
    plan: Plan,
    checked: bool,
) -> Description:
    """Describe the data as they were sampled, and fit the checks with the weights ``as_fitted``."""
    expanded = with_chosen_terms(sample, selection)
    used = expanded if any(solver.adds_terms for solver in plan.solvers.values()) else sample

    def weighted(each: Sample) -> Sample:
        return replace(each, weights=as_fitted.weights)

    checks = None
    if checked:
        checks = DataChecks(
            unsupported=unsupported_regions(sample, covariates),
            benchmarks=proxy_benchmarks(sample, used),
            routes=other_routes(as_fitted, weighted(used), plan.solvers),
            shifts_of_w=shifts_of_w(weighted(used)),
        )
    squared = with_proxy_squares(sample, selection, weighted(expanded))
    sampling = Sampling(as_fitted, trial)
    return Description(
        proxies=replace(describe_proxies(used, checked), transformed=_transformed(sample, used)),
        reduced_form=reduced_form(weighted(expanded), sampling),
        curved_form=None if squared is None else reduced_form(squared, sampling),
        weak_terms=added_terms(sample, selection),
        prognosis=prognosis(expanded) if sample.randomized else None,
        checks=checks,
    )
