"""Logistic weights and the other routes to cse, against slow solutions and separate fits."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit

from proxcse import Linear, datasets
from proxcse.backends.linear import LinearOperator
from proxcse.fitting import logistic_weights
from proxcse.results import record_of

from helpers import FORMULA, model, quick, warns, with_more_proxies

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning", "ignore::proxcse.WeakProxyWarning"
)

TWO_Z = "Y ~ A | W | Z + Z2 | X0 + XT"


def slow_logistic_weights(data, a_d, weights):
    """Solve the two balancing equations of the mathematics page with a general root finder."""
    reference, alive = (data["A"] == a_d).to_numpy(), (data["D"] == 0).to_numpy()

    def columns(*names):
        return np.column_stack([np.ones(len(data)), data[list(names)]])

    def root(residuals, instruments):
        start = np.zeros(instruments.shape[1])
        return optimize.root(lambda b: instruments.T @ (weights * residuals(b)), start, tol=1e-13).x

    early = columns("Z", "X0_1", "X0_2")
    late = columns("Z", "X0_1", "X0_2", "XT_1")
    a = root(lambda a: 1 - reference * (1 + np.exp(early @ a)), columns("W", "X0_1", "X0_2"))
    q0 = 1 + np.exp(early @ a)
    b = root(
        lambda b: alive * q0 * (reference - ~reference * np.exp(late @ b)),
        columns("W", "X0_1", "X0_2", "XT_1"),
    )
    return reference * alive * q0, ~reference * alive * q0 * np.exp(late @ b)


@pytest.mark.parametrize("a_d", [0, 1])
def test_logistic_weights_solve_their_equations(data, a_d):
    weights = 1 + data.index.to_numpy() % 3
    w0, w1 = (weights * each for each in slow_logistic_weights(data, a_d, weights))
    y = data["Y"].fillna(0)
    expected = (1 - 2 * a_d) * (w1 @ y - w0 @ y) / w1.sum()
    fitted = model(data, a_d=a_d, weights=weights)
    logit = fitted.fit(Linear("logit"), comparator=False)
    assert logit.params["cse"] == pytest.approx(expected, abs=1e-7)
    assert (logit.bridges["q0"] > 1).all()
    assert logit.bridges["q1"].min() > 0


LOGISTIC = ["logistic hybrid", "logistic treatment"]


def test_the_refits_curve_is_the_penalised_optimum_and_the_remainder_balances(data, monkeypatch):
    solved = []

    def watched(family):
        solved.append((family, logistic_weights.logistic_weights(family)))
        return solved[-1][1]

    monkeypatch.setattr("proxcse.fitting.parametric_checks.logistic_weights", watched)
    quick(with_more_proxies(data), "Y ~ A | W + W2 | Z | X0 + XT", weights=1 + data.index % 3)
    for family, solutions in solved:
        weighted = family.equation.weights * family.residuals(solutions.values)[:, 0]
        np.testing.assert_allclose(weighted @ family.equation.instruments, 0, atol=1e-7)
        assert weighted.sum() == pytest.approx(0, abs=1e-7)

    quick(data)
    family, _ = solved[2]
    arm = (data["A"] == 0).to_numpy()

    def standardised(*names):
        columns = data[list(names)] - data.loc[arm, list(names)].mean()
        root = np.linalg.cholesky(columns[arm].cov(ddof=0))
        return np.column_stack([np.ones(len(data)), np.linalg.solve(root, columns.T).T])

    x, z = (standardised(proxy, "X0_1", "X0_2") for proxy in "ZW")
    at_mean = 1 / (2.5 * np.sqrt(arm.sum()))
    height = (1 / arm.mean() - 1) / at_mean

    def errors(b):
        unmet = z.T @ (1 - arm * (1 + height * expit(x @ b))) / np.sqrt(arm.sum())
        return np.append(unmet, np.sqrt(3) * height * at_mean * (1 - at_mean) * b[1:])

    best = optimize.least_squares(errors, [-4.0, 0, 0, 0]).x
    curve = logistic_weights._curve(family, LinearOperator(family, within_arm=True))
    np.testing.assert_allclose(curve, 1 + height * expit(x @ best), rtol=0.005)


def separated(data):
    return data.assign(X0_2=data["A"] + data["X0_2"].rank(pct=True) * 0.99), FORMULA


def unrelated_z(data):
    noise = np.random.default_rng(3).standard_normal(len(data))
    return data.assign(Z=noise, W=data["W"] + 2 * data["A"]), FORMULA


def four_items(data):
    noise = np.random.default_rng(3).standard_normal((2, 4, len(data)))
    items = {f"{p}{j}": data[p] + noise[k, j] for k, p in enumerate("WZ") for j in range(4)}
    return data.assign(**items), "Y ~ A | W0 + W1 + W2 + W3 | Z0 + Z1 + Z2 + Z3 | X0 + XT"


def levels_that_an_arm_lacks(data):
    level = np.where(data.index % 4 == 0, data.index % 24 + data["A"], 99)
    return data.assign(level=level), f"{FORMULA} + C(level)"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("design", ["observational", "randomized"])
@pytest.mark.parametrize("make", [separated, unrelated_z, four_items, levels_that_an_arm_lacks])
def test_the_refits_exist_where_exact_logistic_weights_do_not(data, make, design):
    built = model(*make(data[:200]), design=design)
    with pytest.raises(ValueError, match="did not converge"):
        built.fit(Linear("logit"), comparator=False)
    table = built.fit(comparator=False).agreement.table.filter(LOGISTIC, axis=0)
    assert len(table) == (1 if design == "randomized" else 2)
    assert np.isfinite(table[["estimate", "se", "gap_se", "pvalue"]]).all(axis=None)


def test_with_many_rows_the_refits_are_right_where_a_linear_fit_is_not():
    rng = np.random.default_rng(0)
    hidden, x, w, z, noise = rng.standard_normal((5, 60_000))
    arm = rng.random(len(x)) < expit(x + 0.5 * hidden - 1.2)
    y = arm + hidden + 2 * np.exp(0.6 * x) + noise
    data = {"Y": y, "A": 1 * arm, "D": 0 * arm, "W": hidden + w / 2, "Z": hidden + z / 2, "X": x}
    with warns("confounding term"):
        table = quick(data, "Y ~ A | W | Z | X").agreement.table
    errors = (table["estimate"] - 1).abs() / table["se"]
    assert errors["logistic treatment"] < 2.5
    assert errors["outcome"] > 6


def test_in_a_trial_the_logit_and_exponential_links_are_one(data):
    trial = model(data, design="randomized")
    logit, exp = (trial.fit(Linear(link), comparator=False) for link in ("logit", "exp"))
    np.testing.assert_allclose(logit.bridges["q1"], exp.bridges["q1"], rtol=1e-7)
    np.testing.assert_allclose(logit.bse, exp.bse, rtol=1e-7)


def test_logistic_weights_need_a_positive_q0(data):
    data["X0_1"] = np.exp(2 * data["X0_1"]) * (1 - 2 * data["A"] * (data.index % 4 > 0))
    with pytest.raises(ValueError, match=r"q0, which is not positive.*Linear\('logit'\) for q0"):
        model(data).fit({"q0": "linear", "q1": Linear("logit")})


@pytest.mark.parametrize("design", ["observational", "randomized"])
def test_a_gaps_error_comes_from_its_derivative_in_the_rows_weights(data, design, monkeypatch):
    # The logistic curves count as known, so those of the first fit serve the others.
    curves, fit_curve = {}, logistic_weights._curve

    def known_curve(family, operator):
        # In a trial, a curve is a multiple of the constant q0.
        unit = family.q0.values[0] if design == "randomized" else 1.0
        return unit * curves.setdefault(family.bridge, fit_curve(family, operator) / unit)

    monkeypatch.setattr(logistic_weights, "_curve", known_curve)
    data = with_more_proxies(data)
    direction = np.random.default_rng(1).standard_normal(len(data))

    def fit(step):
        return quick(data, TWO_Z, design=design, a_d=1, weights=1 + step * direction)

    base = fit(0)
    slopes = (fit(1e-5).agreement.table - fit(-1e-5).agreement.table.astype(float)) / 2e-5
    routes = record_of(base).analysis.fits[0].routes
    assert len(routes.labels) >= 3
    for label, own in zip(routes.labels, routes.contributions.T, strict=True):
        name = f"Z: {label.of}" if label.of else label.kind
        paired = own - base.influence["cse"] / len(data)
        assert slopes.loc[name, "estimate"] == pytest.approx(own @ direction, 1e-4)
        assert slopes.loc[name, "gap"] == pytest.approx(paired @ direction, 1e-3)
        expected = np.sqrt(len(data)) * np.std([own, paired], axis=1, ddof=1)
        assert base.agreement.table.loc[name, ["se", "gap_se"]].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [{}, {"a_d": 1, "design": "randomized"}, {"weights": "w"}, {"missing": "impute"}],
    ids=str,
)
def test_the_linear_row_is_the_linear_fit(data, options):
    data = data.assign(w=1 + data.index % 3, Y=data["Y"].mask(data.index % 9 == 0))
    kernel, linear = (
        model(data, **options).fit(backend, adjust=False, comparator=False, n_imputations=2)
        for backend in ("pmmr", "linear")
    )
    row = kernel.agreement.table.loc["linear"]
    assert row[["estimate", "se"]].tolist() == pytest.approx(
        [linear.params["cse"], linear.bse["cse"]]
    )
    assert row["gap"] == pytest.approx(linear.params["cse"] - kernel.params["cse"])
    assert "linear" not in linear.agreement.table.index


@pytest.mark.parametrize(
    ("w", "z", "parts"),
    [
        ("W", "Z + Z2", {"Z": "Z", "Z2": "Z2"}),
        ("W", "Z*Z2 + I(Z**2)", {"Z": "Z + I(Z**2)", "Z2": "Z2"}),
        ("W", "Z + C(Z2 > 0)", {"Z": "Z", "Z2": "C(Z2 > 0)"}),
        ("W + W2", "Z + Z2 + Z3", {"Z": "Z2 + Z3", "Z2": "Z + Z3", "Z3": "Z + Z2"}),
        ("W + W2", "Z + Z2", {}),
        ("W", "Z + I(Z**2)", {}),
    ],
)
def test_each_z_is_used_alone_or_left_out(data, w, z, parts):
    data = with_more_proxies(data)
    table = quick(data, f"Y ~ A | {w} | {z} | X0 + XT").agreement.table
    expected = {
        f"Z: {name}": quick(data, f"Y ~ A | {w} | {part} | X0 + XT").params["cse"]
        for name, part in parts.items()
    }
    assert table["estimate"].filter(like="Z: ").to_dict() == pytest.approx(expected)


def test_copies_of_a_row_in_one_cluster_add_nothing(data):
    data = with_more_proxies(data).assign(patient=data.index)
    once = quick(data, TWO_Z).agreement.table
    twice = quick(data.loc[data.index.repeat(2)], TWO_Z, groups="patient").agreement.table
    moved = (twice["estimate"] - once["estimate"]).abs() / once["se"]
    assert moved.drop(LOGISTIC).max() < 1e-7
    # Their penalties are counted in rows, as the default's are.
    assert moved[LOGISTIC].max() < 0.1
    np.testing.assert_allclose(twice["se"], once["se"], rtol=0.06)


def test_the_routes_follow_the_outcomes_origin_and_unit(data):
    data = with_more_proxies(data)
    first, second = (
        model(each, TWO_Z).fit(comparator=False).agreement.table
        for each in (data, data.assign(Y=1e6 - 10 * data["Y"]))
    )
    np.testing.assert_allclose(second["estimate"], -10 * first["estimate"], rtol=1e-5)
    np.testing.assert_allclose(second["pvalue"], first["pvalue"], rtol=1e-4)


def test_a_kernel_fits_logistic_weights_have_its_chosen_terms():
    data = datasets.simulate(4000, scenario="curved", rng=4)
    results = model(data).fit(comparator=False)
    table = results.agreement.table
    assert record_of(results).analysis.fits[0].chosen_terms
    assert table["flagged"].to_dict() == {
        "outcome": False,
        "hybrid": False,
        "treatment": False,
        "logistic hybrid": False,
        "logistic treatment": False,
        "linear": True,
    }
    assert abs(table.loc["logistic treatment", "estimate"] - data.attrs["truth"]["cse"]) < 0.25


@pytest.mark.parametrize(("pvalue", "flagged"), [(0.02, ["linear", *LOGISTIC]), (0.04, ["linear"])])
def test_the_two_logistic_refits_share_the_level_of_one_test(data, monkeypatch, pvalue, flagged):
    monkeypatch.setattr("proxcse.diagnostics.rules.disagreement.gap_pvalue", lambda *_: pvalue)
    monkeypatch.setattr("proxcse.diagnostics.rules.disagreement._MATERIAL_GAP", 0.0)
    table = model(data).fit(comparator=False).agreement.table
    assert set(table.index[table["flagged"]]) == set(flagged)
