"""Fuller's estimator against linearmodels, the manual's formulas and numerical derivatives."""

import numpy as np
import pytest

from proxcse import datasets
from proxcse.results import record_of

from helpers import FORMULA, assert_same, codes, model, trial, trial_model, with_more_proxies

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MisspecificationWarning",
    "ignore::proxcse.WeakProxyWarning",
    "ignore::proxcse.UnstableFitWarning",
)

EARLY, LATE = ["one", "X0_1", "X0_2"], ["one", "X0_1", "X0_2", "XT_1"]
PROXIES = [(["W"], ["Z"]), (["W"], ["Z", "Z2", "Z3"]), (["W", "W2"], ["Z", "Z2", "Z3"])]
MORE_W = (["W", "W2"], ["Z"])


def fuller(data, w, z, comparator=False, **options):
    formula = f"Y ~ A | {' + '.join(w)} | {' + '.join(z)} | X0 + XT"
    fitting = {key: options.pop(key) for key in ("folds", "adjust") if key in options}
    return model(data, formula, **options).fit("fuller", comparator=comparator, **fitting)


@pytest.fixture
def table(data):
    return with_more_proxies(data).assign(one=1.0, weight=1.0 + data.index % 3)


@pytest.mark.parametrize("weights", ["one", "weight"])
@pytest.mark.parametrize(("w", "z"), PROXIES)
def test_the_outcome_bridges_are_those_of_linearmodels(table, w, z, weights):
    iv = pytest.importorskip("linearmodels.iv")
    alive = 1 - table["D"]
    if len(z) > len(w):
        # LIML's k depends on the origin of (1 - D) Y, which the fit puts at the survivors' mean.
        table["Y"] -= np.average(table["Y"].fillna(0), weights=alive * table[weights])
    results = fuller(table, w, z, weights=weights)
    targets = {
        "h1": table["Y"],
        "h0_cross": results.bridges["h1"].fillna(0),
        "h0_same": table["Y"].fillna(0),
        "h2": alive,
    }
    for name, target in targets.items():
        rows = table.query("A == 1 and D == 0" if name == "h1" else "A == 0")
        covariates = LATE if name == "h1" else EARLY
        expected = iv.IVLIML(
            target[rows.index], rows[covariates], rows[w], rows[z], weights=rows[weights], fuller=4
        ).fit()
        fitted = results.bridges.loc[rows.index, name]
        coefficients = np.linalg.lstsq(rows[covariates + w], fitted, rcond=None)[0]
        np.testing.assert_allclose(coefficients, expected.params, atol=1e-9)
        assert results.diagnostics.bridge_fit.loc[name, "k"] == pytest.approx(expected.kappa)


def k_class(x, z):
    """Return Px, and the matrices that the manual's formulas have, where LIML's k is one."""
    k = 1 - 4 / (len(z) - z.shape[1])
    projected = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    mixed = (1 - k) * x + k * projected
    return projected, mixed, np.linalg.inv(mixed.T @ x)


@pytest.mark.parametrize(("w", "z"), [*PROXIES, MORE_W])
def test_the_weights_are_the_manuals(table, w, z):
    bridges = fuller(table, w, z).bridges
    survivors = table.query("D == 0")
    for name, rows, arm, target, covariates in (
        ("q0", table, table["A"] == 0, table["one"], EARLY),
        ("q1", survivors, survivors["A"] == 1, (1 - table["A"]) * bridges["q0"], LATE),
    ):
        x = rows[covariates + w].to_numpy()
        projected, _, inverse = k_class(x[arm], rows.loc[arm, covariates + z].to_numpy())
        expected = projected @ inverse @ (target[rows.index].to_numpy() @ x)
        np.testing.assert_allclose(bridges.loc[rows.index[arm], name], expected, atol=1e-9)


def test_the_same_formula_serves_with_more_w_than_z(table):
    w, z = MORE_W
    rows = table.query("A == 1 and D == 0")
    x = rows[LATE + w].to_numpy()
    _, mixed, inverse = k_class(x, rows[LATE + z].to_numpy())
    fitted = fuller(table, w, z).bridges.loc[rows.index, "h1"]
    np.testing.assert_allclose(fitted, x @ inverse @ mixed.T @ rows["Y"].to_numpy(), atol=1e-9)


@pytest.mark.parametrize("folds", [None, np.arange(300) % 3], ids=["whole", "split"])
@pytest.mark.parametrize("design", ["observational", "randomized"])
@pytest.mark.parametrize(("w", "z"), [*PROXIES[:2], MORE_W])
def test_a_contribution_is_the_derivative_in_the_rows_weight(w, z, design, folds, monkeypatch):
    monkeypatch.setattr("proxcse.estimator.corrections.LEVERAGE_POWER", 0.0)
    monkeypatch.setattr("proxcse.estimator.corrections._held_out_excess", lambda *_: 0.0)
    # The outcome's centre counts as known. LIML's k and held-out weights feel it a little.
    monkeypatch.setattr("proxcse.core.sample.Sample.survivors_mean", lambda *_: 1.0)
    data = with_more_proxies(datasets.simulate(300, design, "curved", rng=5))
    weights, direction = np.random.default_rng(0).uniform(0.5, 1.5, (2, 300))

    def fit(step):
        moved = weights * (1 + step * (direction - 1))
        return fuller(data, w, z, design=design, weights=moved, folds=folds, adjust=False)

    base, up, down = fit(0), fit(1e-5), fit(-1e-5)
    slope = (up.params - down.params) / 2e-5
    np.testing.assert_allclose((direction - 1) @ base.influence / 300, slope, atol=1e-6)
    slope = (up.identification["estimate"] - down.identification["estimate"]) / 2e-5
    contributions = record_of(base).analysis.fits[0].identification_contributions
    np.testing.assert_allclose((direction - 1) @ contributions, slope[:3], atol=1e-6)


def test_it_uses_a_trials_balance_unasked():
    built = trial_model(trial())
    unasked, on, off = (
        built.fit("fuller", adjust=adjust, comparator=False) for adjust in (None, True, False)
    )
    assert_same(unasked, on, 0)
    assert unasked.bse["psi_0"] < off.bse["psi_0"]


def test_its_comparator_is_least_squares(data):
    assert_same(*(model(data).fit(each).comparator for each in ("fuller", "linear")))


def test_it_exists_where_two_stage_least_squares_does_not():
    data = trial(dying=False)
    arm = data["A"] == 1
    x = np.column_stack([np.ones(arm.sum()), data.loc[arm, ["W", "X"]]])
    data.loc[arm, "Z"] -= x @ np.linalg.lstsq(x, data.loc[arm, "Z"], rcond=None)[0]
    with pytest.raises(ValueError, match="no linear relation"):
        trial_model(data).fit("linear")
    least_squares = x @ np.linalg.lstsq(x, data.loc[arm, "Y"], rcond=None)[0]
    fitted = trial_model(data).fit("fuller", adjust=False).bridges["h1"]
    np.testing.assert_allclose(fitted[arm], least_squares)


def test_a_level_that_one_arm_lacks_does_not_depend_on_its_coding(data):
    data["site"] = np.where((data["A"] == 0) & (data.index % 20 == 0), 0, 1 + data.index % 2)
    first, second = (
        model(data, f"{FORMULA} + C(site, Treatment({level}))").fit("fuller", comparator=False)
        for level in (0, 2)
    )
    assert_same(first, second)


def test_its_formulas_are_not_called_equal_and_their_gaps_are_not_tested(data):
    """The shrinkage moves each formula by more than the error of its difference allows for."""
    results = model(data).fit("fuller", comparator=False)
    own = results.agreement.table.loc["outcome"]
    assert abs(own["gap"]) > 1e-5
    assert np.isnan(own["pvalue"])
    assert "equal formulas" not in codes(results)
