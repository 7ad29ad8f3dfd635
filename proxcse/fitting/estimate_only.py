"""The estimates without checks, comparator or records, for simulations that fit many data sets."""

from __future__ import annotations

import numpy as np

from ..backends.registry import BackendChoice, resolve
from ..core.sample import Sample
from ..core.seeds import Seed
from ..inference.pooling import Estimate
from ..inference.ratios import parameter_map, ratios
from ..inference.sampling import Sampling
from ..selection.choose import Selection
from .engine import fit_split


def estimate_only(
    sample: Sample, a_d: int, backend: BackendChoice = "pmmr", selection: Selection | None = None
) -> Estimate:
    """Return the ``PARAMETERS`` of a fit that does not split the sample."""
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
    return Sampling.of(sample).estimate(found).transform(parameter_map(a_d))
