"""The estimates without checks, comparator or records, for simulations that fit many data sets."""

from __future__ import annotations

import numpy as np

from ..adaptive.terms.selection import Selection, choose_terms
from ..core.seeds import Seed
from ..data.prepare import Prepared
from ..estimator.crossfit import fit_split
from ..estimator.ratios import parameter_map, ratios
from ..estimator.variance import Sampling
from ..inference.wald import Estimate
from .backend_names import BackendChoice, resolve
from .covariate_balance import with_trial
from .data_sets import complete


def estimate_only(
    data: Prepared,
    backend: BackendChoice = "pmmr",
    *,
    adjust: bool = True,
    selection: Selection | None = None,
) -> Estimate:
    """Return the ``PARAMETERS`` of a fit that does not split, to data without gaps."""
    selection = selection or choose_terms(data.sample)
    (completed,) = with_trial(data, complete(data, 1, Seed(0), False), [selection], adjust)
    sample, a_d = completed.weighted, data.study.a_d
    split = fit_split(
        sample,
        resolve(backend, sample.randomized, "backend"),
        np.zeros(len(sample), dtype=np.intp),
        Seed(0),
        proximal=True,
        with_corrections=True,
        companions={},
        selection=selection,
    )
    found = ratios(split.scores, split.corrections.total, sample.weights, a_d)
    return Estimate.sampled(found, Sampling(sample, completed.trial)).transform(parameter_map(a_d))
