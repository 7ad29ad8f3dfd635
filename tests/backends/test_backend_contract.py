"""What every backend must satisfy, the manual's example included."""

import pickle
import runpy

import numpy as np
import pytest

from proxcse import Backend, Minimax, PaperPMMR, datasets, load_results
from proxcse.core.bridges import BRIDGE_NAMES

from helpers import ROOT, Fixed, assert_same, flat, model

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.UnstableFitWarning")

Quadratic = runpy.run_path(str(ROOT / "docs" / "quadratic_backend.py"))["Quadratic"]
BACKENDS = {
    "pmmr": "pmmr",
    "minimax": "minimax",
    "linear": "linear",
    "fuller": "fuller",
    "paper": PaperPMMR(bandwidths=np.exp([2, 4]), penalties=np.exp(-2), cv_folds=2, cv_repeats=1),
    "own": Quadratic(),
    "mixed": {"h1": "linear", "h2": Quadratic(), "q0": Minimax(rank=20)},
}


@pytest.fixture(params=BACKENDS)
def fit(request):
    def run(data, comparator=False, **options):
        return model(data, **options).fit(
            BACKENDS[request.param], n_repeats=1, comparator=comparator
        )

    return run


# The swapped fit has the other a_d.
@pytest.mark.parametrize(("design", "a_d"), [("observational", 0), ("randomized", 1)])
def test_estimates_the_truth_and_swapping_arms_flips_the_sign(fit, design, a_d):
    data = datasets.simulate(600, design, rng=21, a_d=a_d)
    results, swapped = (
        fit(data, design=design, a_d=a_d),
        fit(data.assign(A=1 - data["A"]), design=design, a_d=1 - a_d),
    )
    cse, psi_1, psi_0, survival = results.params
    assert abs(cse - 2) < 3 * results.bse["cse"] < 1.2
    assert cse == pytest.approx(psi_1 - psi_0, abs=1e-12)
    np.testing.assert_allclose(swapped.params, [-cse, psi_0, psi_1, survival], atol=1e-9)
    np.testing.assert_allclose(swapped.bse, results.bse.iloc[[0, 2, 1, 3]], atol=1e-9)


def test_units_origins_and_the_deads_cells_do_not_matter(fit, data):
    rng, base = np.random.default_rng(0), fit(data)
    data.loc[data["D"] == 1, ["Y", "XT_1"]] = [999, np.inf]
    assert_same(fit(data), base, 0)
    for column in ("W", "Z", "X0_1", "X0_2", "XT_1"):
        data[column] = (
            (data[column] + rng.uniform(-20, 20)) * rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1)
        )
    moved = fit(data.assign(Y=1000 - 50 * data["Y"]))
    np.testing.assert_allclose(
        moved.params, base.params * [-50, -50, -50, 1] + [0, 1000, 1000, 0], rtol=1e-7
    )
    np.testing.assert_allclose(moved.bse, base.bse * [50, 50, 50, 1], rtol=1e-6)
    np.testing.assert_allclose(
        moved.identification["estimate"], -50 * base.identification["estimate"], rtol=1e-6
    )


def test_works_with_every_feature(fit, data, tmp_path):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 2, len(data))
    results = fit(data, comparator=True, weights=weights, groups=np.arange(len(data)) // 4)
    assert_same(fit(data, weights=7 * weights, groups=np.arange(len(data)) // 4), results, 1e-6)
    results.save(tmp_path / "fit")
    unpickled = pickle.loads(pickle.dumps(results))
    shown = [
        (flat(each), str(each.diagnostics), str(each.effect_by("X0_1")))
        for each in (results, load_results(tmp_path / "fit"), unpickled)
    ]
    assert shown[0] == shown[1] == shown[2]
    assert_same(unpickled, results, 0)


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning", "ignore::proxcse.OverlapWarning")
def test_a_users_backend_is_imputed_and_bootstrapped(data):
    data.loc[:20, "Y"] = np.nan
    results = model(data, missing="impute").fit(Quadratic(), n_imputations=2, n_bootstrap=3)
    assert (results.identification["se"] > 0).all()
    assert "Quadratic; 5 folds, 2 imputations" in flat(results)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: np.where(x[:, 0] > 0, np.nan, 1.0), "NaN"),
        (lambda x: np.ones((len(x), 2)), "shape"),
        (lambda x: 1.0, "shape"),
        (None, "predictor failed"),
    ],
)
def test_a_broken_backend_is_named_with_its_bridge_and_fold(data, function, cause):
    with pytest.raises(
        ValueError, match=f"Fixed backend failed on bridge h2, fold 1 of 5.*{cause}"
    ):
        model(data).fit({"h2": Fixed(function)})


def test_a_backend_cannot_change_the_data(data):
    class Careless(Backend):
        def solve(self, equation, rng):
            equation.inputs[:] = 0

    with pytest.raises(ValueError, match="read-only"):
        model(data).fit(Careless(), n_folds=1)


def test_each_bridge_gets_its_own_backend(data):
    results = model(data).fit(
        dict.fromkeys(BRIDGE_NAMES, "linear") | {"q1": Fixed(lambda x: np.full(len(x), 1.5))}
    )
    assert set(results.bridges["q1"].dropna()) == {1.5}
    assert "h1: linear" in flat(results)


@pytest.mark.parametrize(
    ("backend", "message"),
    [("kernel", "one of"), ({"h3": "linear"}, "unknown bridge 'h3'"), (Minimax, "instance")],
)
def test_unknown_backends(data, backend, message):
    with pytest.raises(ValueError, match=message):
        model(data).fit(backend)


def test_paper_backend_refuses_large_data():
    with pytest.raises(ValueError, match="at most 2,500 rows.*backend='pmmr'"):
        model(datasets.simulate(3000, rng=0)).fit("pmmr-paper")
