"""The simulated studies."""

import pytest

from proxcse import datasets


def test_simulator_truths():
    def cse(scenario):
        return datasets.simulate(1, scenario=scenario).attrs["truth"]["cse"]

    assert [cse("paper"), cse("unconfounded")] == [2, 2]
    assert [cse("strong"), cse("weak"), cse("curved")] == pytest.approx(
        [1.076, 1.076, 1.073], abs=0.002
    )
