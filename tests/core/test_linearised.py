"""Arithmetic on linearised estimates is the delta method."""

import numpy as np
import pytest

from proxcse.core.linearised import Label, Linearised

VALUES = np.random.default_rng(0).uniform(1, 2, (3, 30))


def means(weights):
    shares = weights / weights.sum()
    return [
        Linearised.one(name, shares @ each, shares * (each - shares @ each))
        for name, each in zip("abc", VALUES, strict=True)
    ]


def test_contributions_are_derivatives_in_the_weights():
    def formula(weights):
        a, b, c = means(weights)
        return (a * b - c * 3 + 1) / (-c - 0.5) + a

    direction = np.random.default_rng(1).standard_normal(30)
    slope = (formula(1 + 1e-6 * direction).value - formula(1 - 1e-6 * direction).value) / 2e-6
    assert direction @ formula(np.ones(30)).contributions[:, 0] == pytest.approx(slope, rel=1e-6)


def test_stacked_entries_are_found_by_label():
    a, b, c = means(np.ones(30))
    stacked = a.stack(b.named(Label("proxy", "b")), Linearised.unknown("d", 30), c)
    chosen = stacked.select(["c", Label("proxy", "b")])
    np.testing.assert_array_equal(chosen.values, [c.value, b.value])
    np.testing.assert_array_equal(chosen.contributions[:, 1:], b.contributions)
    assert np.isnan((stacked["d"] - a).value)
