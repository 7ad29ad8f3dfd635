"""The entry for simulations gives the numbers of a whole fit."""

import numpy as np
import pytest

from proxcse import datasets
from proxcse.fitting.estimate_only import estimate_only

from helpers import model


@pytest.mark.parametrize(("a_d", "design"), [(0, "observational"), (1, "randomized")])
def test_it_equals_the_fit(a_d, design):
    data = datasets.simulate(400, design, "strong", rng=11)
    built = model(data, a_d=a_d, design=design, groups=data.index // 4)
    estimate, results = estimate_only(built._data), built.fit(comparator=False)
    np.testing.assert_allclose(estimate.values, results.params)
    np.testing.assert_allclose(estimate.interval(0.05), results.conf_int())
