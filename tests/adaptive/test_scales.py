"""Taming and normal scores."""

import numpy as np
import pytest
from scipy import stats

from proxcse.adaptive.terms.scales import Scale
from proxcse.adaptive.trend import penalty_scaling


def test_a_normal_column_is_just_standardised():
    values = 50 + 10 * stats.norm.ppf((np.arange(200) + 0.5) / 200)
    scale = Scale.of(values)
    np.testing.assert_allclose(scale.line(values), stats.zscore(values), atol=1e-12)
    assert not scale.skewed


@pytest.mark.parametrize("slip", [30, -30, 1e6])
def test_a_mistyped_cell_is_pulled_in_and_keeps_its_rank(slip):
    values = np.append(np.random.default_rng(0).standard_normal(1000), slip)
    line = Scale.of(values).line(values)
    assert 3 < abs(line[-1]) < 11
    assert line[:-1].std() == pytest.approx(1, abs=0.06)
    np.testing.assert_array_equal(line.argsort(), values.argsort())


@pytest.mark.parametrize("n", [300, 20_000])
def test_the_scores_of_a_lab_value_are_its_normal_quantiles(n):
    values = np.random.default_rng(1).lognormal(size=n)
    expected = stats.norm.ppf((stats.rankdata(values) - 0.5) / n)
    np.testing.assert_allclose(Scale.of(values).score(values), expected, atol=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_units_origin_and_direction_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    values = np.round(rng.lognormal(size=rng.integers(50, 2000)), 1)
    moved = rng.uniform(-100, 100) - rng.uniform(0.01, 100) * values
    first, second = Scale.of(values), Scale.of(moved)
    np.testing.assert_allclose(first.line(values), -second.line(moved), atol=1e-8)
    np.testing.assert_allclose(first.score(values), -second.score(moved), atol=1e-8)


def test_a_rare_indicator_is_not_an_outlier_and_a_constant_is_zero():
    rare = 1.0 * (np.arange(1000) < 2)
    np.testing.assert_allclose(Scale.of(rare).line(rare), stats.zscore(rare))
    assert not Scale.of(np.full(9, 0.1)).line(np.array([0.1, 7.0])).any()


def informing(*terms):
    """Return the sums of products of the scaled terms, against which the penalty is one."""
    values = np.array(terms)
    scaled = penalty_scaling(values) @ (values - values.mean(axis=1, keepdims=True))
    return scaled @ scaled.T


def test_the_penalty_counts_the_rows_that_inform_a_slope():
    assert informing(1.0 * (np.arange(10_000) < 7)).item() == pytest.approx(7, rel=0.01)
    assert informing(np.arange(600.0) % 2).item() == pytest.approx(600)


def test_the_difference_of_nearly_equal_terms_is_informed_by_as_many_rows():
    level, change = np.random.default_rng(0).standard_normal((2, 30_000))
    sizes = np.linalg.eigvalsh(informing(level, level + change / 100, np.ones(30_000)))
    np.testing.assert_allclose(sizes, [0, 10_000, 10_000], rtol=0.05, atol=1e-6)
