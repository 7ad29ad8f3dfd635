"""All the warnings that a fit deserves. Each is also a summary note."""

from __future__ import annotations

from ...core.caveats import Caveat
from ...core.records import Record
from ...core.removed import kept
from ...exceptions import (
    MissingDataWarning,
    MisspecificationWarning,
    OverlapWarning,
    UnstableFitWarning,
    WeakProxyWarning,
)
from .baseline_imbalance import unbalanced_arms
from .disagreement import w_disagree, z_disagree
from .imputed import lost_by_hidden_cause, mostly_imputed
from .misfit import confounding_terms
from .poor_overlap import improper_survival, poor_overlap, unsupported
from .proxies import further_cause, weak_proxies
from .stability import constant_arm, few_rows, fitted_in_sample, outside_range, seed_matters


@kept("warnings")
def fit_warnings(record: Record) -> list[tuple[type[Warning], Caveat]]:
    """Return the warnings, with their kinds, on a record's own analysis."""
    analysis = record.analysis
    by_kind: dict[type[Warning], list[Caveat]] = {
        WeakProxyWarning: weak_proxies(analysis) + further_cause(analysis),
        OverlapWarning: unsupported(analysis)
        + poor_overlap(analysis)
        + improper_survival(analysis),
        MisspecificationWarning: unbalanced_arms(analysis)
        + z_disagree(analysis)
        + w_disagree(analysis)
        + confounding_terms(analysis),
        MissingDataWarning: mostly_imputed(analysis) + lost_by_hidden_cause(analysis),
        UnstableFitWarning: few_rows(record)
        + constant_arm(analysis)
        + seed_matters(analysis)
        + outside_range(analysis)
        + fitted_in_sample(record),
    }
    return [(kind, text) for kind, texts in by_kind.items() for text in texts]
