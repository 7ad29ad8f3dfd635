"""The models from which each kind of column is drawn, against outside and exact answers."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit, softmax
from scipy.stats import gamma

from proxcse.imputation.adjacent_logit import draw_ordinals
from proxcse.imputation.bayesian_regression import Pool, PredictorTable
from proxcse.imputation.conditional_laws import draw_laws
from proxcse.imputation.observed_values import Support
from proxcse.imputation.piecewise_hazard import Hazard
from proxcse.imputation.slice_sampling import N_NOISES, draw_parameters


def table_of(*columns):
    return PredictorTable(np.array([np.ones(len(columns[0])), *columns]), None, 0)


def laws(kind, table, values, count):
    rng, usable = np.random.default_rng(1), np.ones(len(table.values), dtype=bool)
    support = Support.of(values, (values - values.mean()) / values.std(), np.arange(len(values)))
    return [draw_laws(kind, support, [Pool(table, values)], usable, rng)[0] for _ in range(count)]


def mean_chances(drawn, table):
    return np.mean([np.exp(each.log_probabilities(table)) for each in drawn], axis=0)


def test_a_binary_columns_draws_are_those_of_logistic_regression():
    rng = np.random.default_rng(0)
    table = table_of(*rng.standard_normal((2, 2000)))
    y = 1.0 * (rng.random(2000) < expit([-1.5, 1, -0.5] @ table.values))
    slopes = np.array([each.line.slopes[1:] for each in laws("ordered", table, y, 150)])
    fit = sm.Logit(y, table.values.T).fit(disp=False)
    np.testing.assert_allclose(slopes.mean(axis=0), fit.params[1:], atol=0.02)
    np.testing.assert_allclose(slopes.std(axis=0), fit.bse[1:], rtol=0.2)


def test_categories_get_about_the_chances_of_a_multinomial_logit():
    rng = np.random.default_rng(0)
    table = table_of(*rng.standard_normal((2, 3000)))
    logits = np.array([[0, 0, 0], [0.3, 1, 0], [-1, -0.5, 0.8]]) @ table.values
    y = 1.0 * (logits + rng.gumbel(size=logits.shape)).argmax(axis=0)
    expected = sm.MNLogit(y, table.values.T).fit(disp=False).predict().T
    assert np.abs(mean_chances(laws("unordered", table, y, 20), table) - expected).mean() < 0.02


def test_the_mean_of_a_count_follows_a_poisson_regression_into_its_tail():
    rng = np.random.default_rng(0)
    table = table_of(rng.standard_normal(3000))
    y = 1.0 * rng.poisson(np.exp(0.6 * table.values[1]))
    at = table_of(np.repeat([-1.5, 0, 1.5], 300))
    drawn = [y[each.draw(at, 1, rng)[0]] for each in laws("ordered", table, y, 20)]
    expected = sm.GLM(y, table.values.T, sm.families.Poisson()).fit().predict(at.values.T[::300])
    # Levels are spaced by their normal scores, so the model only approximates this one.
    np.testing.assert_allclose(np.reshape(drawn, (20, 3, 300)).mean((0, 2)), expected, atol=0.12)


def test_a_floor_and_a_ceiling_keep_their_shares_where_they_are_common():
    rng = np.random.default_rng(0)
    x, noise = rng.standard_normal((2, 3000))
    y = np.clip(x + 0.6 * noise, -0.5, 1.2)
    at = table_of(np.repeat([-1.0, 1.5], 2000))
    drawn = np.array([y[each.draw(at, 1, rng)[0]] for each in laws("ordered", table_of(x), y, 5)])
    shares = (drawn[:, :2000] == -0.5).mean(), (drawn[:, 2000:] == 1.2).mean()
    # These are the normal probabilities of 0.5 / 0.6 and 0.3 / 0.6.
    np.testing.assert_allclose(shares, [0.798, 0.691], atol=0.04)


class RareEvents:
    """The Poisson likelihood of the log rate, for two events in 50 years."""

    def logarithm(self, at):
        return float(2 * at[0] - 50 * np.exp(at[0]))

    def derivatives(self, at):
        return 2 - 50 * np.exp(at), 50 * np.exp(at)[None]


def test_a_skewed_posterior_is_drawn_as_it_is():
    rng = np.random.default_rng(0)
    prior = np.zeros(1), np.array([[1e4]])
    draws = [
        draw_parameters([RareEvents()], *prior, rng.standard_normal((N_NOISES, 1)), rng).item()
        for _ in range(1000)
    ]
    # The normal law at the mode would put the mean rate 28% too high.
    exact = gamma(2, scale=1 / 50)
    assert np.exp(draws).mean() == pytest.approx(exact.mean(), rel=0.07)
    quantiles = np.quantile(np.exp(draws), [0.25, 0.5, 0.9])
    np.testing.assert_allclose(quantiles, exact.ppf([0.25, 0.5, 0.9]), rtol=0.12)


@pytest.mark.parametrize("kind", ["ordered", "unordered"])
def test_a_perfect_predictor_and_a_level_of_one_row_give_finite_chances(kind):
    x = np.linspace(-2, 2, 40)
    y = np.where(x > 0, 1.0, 0.0)
    y[-1] = 2.0
    table = table_of(x, np.sign(x), 1.0 * (y == 2))
    chances = mean_chances(laws(kind, table, y, 30), table)
    np.testing.assert_allclose(chances.sum(axis=0), 1)
    assert chances[0, x < -0.5].min() > 0.85 and chances[1, (x > 0.5) & (y < 2)].min() > 0.6
    assert 0 < chances[2, :-1].mean() < 0.03 < chances[2, -1]


def test_the_same_draws_come_from_any_coding_of_the_predictors():
    rng = np.random.default_rng(0)
    a, b, noise = rng.standard_normal((3, 200))
    y = 1.0 * np.digitize(a - b + noise, [-1, 0.5, 2])
    tables = table_of(a, b), table_of(a + b, 3 - 2 * b, a)
    first, second = (mean_chances(laws("ordered", each, y, 3), each) for each in tables)
    np.testing.assert_allclose(first, second, atol=1e-6)


def test_an_arm_with_few_events_borrows_its_slope_but_keeps_its_own_rate():
    rng = np.random.default_rng(0)
    tables = [table_of(rng.standard_normal(n)) for n in (3000, 150)]
    pools = [
        Pool(each, 1.0 * (rng.random(each.values.shape[1]) < expit([level, 1] @ each.values)))
        for each, level in zip(tables, (-0.5, -3), strict=True)
    ]
    given = np.arange(2.0), np.array([0.6, 0.4]), np.ones(2, dtype=bool), rng
    small = [draw_ordinals(pools, *given)[1] for _ in range(100)]
    alone = sm.Logit(pools[1].values, tables[1].values.T).fit(disp=False)
    assert np.std([each.line.slopes[1] for each in small]) < 0.8 * alone.bse[1]
    rates = [softmax(each.log_probabilities(each.line(tables[1])), 0)[1].mean() for each in small]
    assert np.mean(rates) == pytest.approx(pools[1].values.mean(), rel=0.2)


def test_a_small_arm_gets_no_more_deaths_than_its_true_risk_gives():
    rng, times, excess = np.random.default_rng(0), np.linspace(0, 1, 7), []
    for _ in range(150):
        x, death = rng.standard_normal((4, 50)), rng.exponential(7, 50)
        # Ten patients leave at the start.
        end = np.where(np.arange(50) < 10, 0, 1)
        hazard = Hazard(times, np.minimum(death, end), death < end)
        rates = hazard.draw([x] * 6, rng)
        risks = 1 - np.exp(-sum(hazard.unseen_hazard(rates, k, x) for k in range(6))[:10])
        excess.append(risks.mean() - (death[10:] < 1).mean())
    assert abs(np.mean(excess)) < 0.025
