"""The entry for simulations gives the numbers of a whole fit."""

import numpy as np
import pytest

from proxcse.fitting.estimate_only import estimate_only

from helpers import model


@pytest.mark.parametrize("a_d", [0, 1])
def test_it_equals_the_fit(data, a_d):
    built = model(data, a_d=a_d, groups=data.index // 4)
    estimate, results = estimate_only(built._data.sample, a_d), built.fit(comparator=False)
    np.testing.assert_allclose(estimate.values, results.params)
    np.testing.assert_allclose(estimate.interval(0.05), results.conf_int())
