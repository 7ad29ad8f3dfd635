"""What an arm's imputation knows of a cohort's small sites.

An indicator for each would rest on a patient or two, and on none where the arm has no value there.
The site gets a random intercept, about a line in its share of the arm and the other arm's means.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core.arrays import BoolArray, FloatArray
from ..core.sample import Sample
from ..data.mundlak import Sites, is_small
from ..data.variables import Variable
from .column_kinds import WorkingValues
from .predictors import Predictor


def site_predictor(
    sites: Sites,
    sample: Sample,
    measures: Mapping[str, WorkingValues],
    variables: Mapping[str, Variable],
) -> Predictor:
    """Return what stands for the sites' indicators, given the measures that may differ by site."""
    share = np.bincount(sites.codes, sample.reference) / np.bincount(sites.codes)
    columns = np.array(
        [
            share[sites.codes],
            *(sites.codes == large for large in np.flatnonzero(~is_small(sites.by_arm(sample)))),
            *(
                _other_arms_mean(sites, sample, measure.forms[-1], variables[name].observed)
                for name, measure in sorted(measures.items())
                if measure.kind != "unordered"
            ),
        ]
    )
    return Predictor(frozenset([sites.name]), lambda sources: columns[:, sources(sites.name)])


def _other_arms_mean(
    sites: Sites, sample: Sample, values: FloatArray, observed: BoolArray
) -> FloatArray:
    """Return the site's mean in the other arm, drawn towards that arm's by one row's worth."""
    means = np.zeros(len(sample))
    for arm in (sample.reference, ~sample.reference):
        if (seen := observed & ~arm).any():
            totals = np.bincount(sites.codes, seen * (values - values[seen].mean()))
            means[arm] = (totals / (np.bincount(sites.codes, seen) + 1))[sites.codes[arm]]
    return means
