"""The formulas against a known truth."""

import numpy as np
import pytest

from proxcse import Backend, Linear, datasets
from proxcse.core.bridges import BRIDGE_NAMES, BRIDGES, row_sets
from proxcse.estimator.identification import identification_bridges, identification_means
from proxcse.estimator.influence_function import influence_function
from proxcse.estimator.ratios import effect

from helpers import flat, model
from oracle import true_bridges

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.UnstableFitWarning")


@pytest.fixture(scope="module")
def population():
    data = datasets.simulate(400_000, rng=3)
    return model(data)._data.sample, {
        name: column.to_numpy() for name, column in true_bridges(data).items()
    }


@pytest.mark.parametrize("bridge", BRIDGES, ids=BRIDGE_NAMES)
def test_closed_forms_solve_their_equations(population, bridge):
    sample, truth = population
    masks = row_sets(sample)
    factor = {None: 1.0, "outcome": sample.outcome, **truth}[bridge.target_factor]
    residual = masks[bridge.target_rows] * factor - masks[bridge.multiplier] * truth[bridge.name]
    rows = np.flatnonzero(masks[bridge.rows])
    instruments = sample.columns(bridge.instruments, rows)
    tests = np.column_stack(
        [np.ones(len(rows)), instruments, instruments[:, 0] ** 2, instruments[:, 1:].sum(axis=1)]
    )
    moments = tests * residual[rows, None]
    assert np.abs(moments.mean(axis=0) / moments.std(axis=0)).max() * np.sqrt(len(rows)) < 4


def test_each_formula_recovers_the_truth(population):
    sample, truth = population
    np.testing.assert_allclose(effect(identification_means(sample, truth), 0), 2, atol=0.04)
    assert effect(influence_function(sample, truth).mean(axis=0), 0) == pytest.approx(2, abs=0.02)


def spoiled(sample, truth, keep):
    wrong = {
        name: (1 + 0.1 * (j + 3)) * truth[name] + 0.1 * sample.blocks["X0"][:, 0]
        for j, name in enumerate(truth)
    }
    return effect(
        influence_function(sample, wrong | {name: truth[name] for name in keep}).mean(axis=0), 0
    )


@pytest.mark.parametrize("formula", ["outcome", "hybrid", "treatment"])
def test_one_sufficient_set_is_enough(population, formula):
    assert spoiled(*population, keep=identification_bridges(False)[formula]) == pytest.approx(
        2, abs=0.05
    )


def test_an_insufficient_set_is_not(population):
    assert abs(spoiled(*population, keep=["h1", "q1"]) - 2) > 0.2


# The backends' contract shows that the other a_d mirrors these.
@pytest.mark.parametrize(("design", "a_d"), [("observational", 0), ("randomized", 1)])
def test_all_parameters_match_the_simulator(design, a_d):
    data = datasets.simulate(20_000, design, "strong", rng=5, a_d=a_d)
    results = model(data, design=design, a_d=a_d).fit()
    for name, truth in data.attrs["truth"].items():
        assert abs(results.params[name] - truth) < 3.5 * results.bse[name]
    assert np.abs(results.identification["estimate"] - data.attrs["truth"]["cse"]).max() < 0.15
    assert results.confounding_test().pvalue < 1e-6


class Tilted(Backend):
    """A linear bridge, spoiled on purpose."""

    default_folds = 1

    def solve(self, equation, rng):
        fitted = Linear().solve(equation, rng)
        return lambda inputs: fitted(inputs) + 0.5 + 0.5 * inputs[:, 0]


@pytest.mark.parametrize(
    ("wrong", "far", "verdict"),
    [
        ("h1", {"outcome", "hybrid"}, "Suspect h1, h0_cross, h0_same, h2."),
        ("q1", {"treatment"}, "Suspect q1."),
        ("h0_same", {"outcome"}, "Suspect h0_cross, h0_same, h2."),
    ],
)
def test_table_points_at_a_wrong_bridge(wrong, far, verdict):
    data = datasets.simulate(10_000, scenario="strong", rng=6)
    results = model(data).fit(
        dict.fromkeys(BRIDGE_NAMES, "linear") | {wrong: Tilted()}, comparator=False
    )
    distance = results.identification["distance"].abs()
    assert set(distance.index[distance > 2]) == far
    assert verdict in flat(results)
    assert results.diagnostics.bridge_fit["violation"].idxmax() == wrong
