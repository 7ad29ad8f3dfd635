"""Sensitivity analyses, against refits and against a four-arm truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from proxcse import PMMR, Backend, datasets, load_results
from proxcse import model as model_module
from proxcse.adaptive.tuning import TUNING
from proxcse.inference.widening import stretch_at

from frozen_cases import FROZEN
from helpers import flat, model, quick, trial

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning",
    "ignore::proxcse.MisspecificationWarning",
    "ignore::proxcse.UnstableFitWarning",
)
COLUMNS = ["estimate", "se", "lower", "upper"]
OPTIONS = [
    {},
    {"design": "randomized", "a_d": 1},
    {"a_d": 1, "weights": np.arange(400) % 3 + 1, "groups": np.arange(400) % 25},
]


def row(results):
    return results.summary_frame().loc["cse", COLUMNS]


@pytest.fixture
def _wald_limits(monkeypatch):
    """Widen nothing, since a curve moves the fit's weak-proxy set, and a refit has its own."""
    monkeypatch.setattr("proxcse.inference.weak_proxies.STRONG_F", 0.0)


@pytest.mark.usefixtures("_wald_limits")
@pytest.mark.parametrize("options", OPTIONS)
def test_the_proxy_curve_is_a_refit_on_the_corrected_outcome(data, options):
    data["Z2"] = data["Z"] + np.cos(data.index)
    formula = "Y ~ A | W | Z + Z2 | X0 + XT"
    results = quick(data, formula, **options)
    for column in ("Z", "Z2"):
        table = results.sensitivity("proxy", [0.7], of=column).table
        refitted = quick(data.assign(Y=data["Y"] - 0.7 * data[column]), formula, **options)
        np.testing.assert_allclose(table.loc[0.7], row(refitted), rtol=1e-8)


@pytest.mark.filterwarnings("ignore::proxcse.WeakProxyWarning")
def test_with_weak_proxies_the_curve_takes_in_the_set_as_it_moves_with_the_estimate():
    def fit(frame):
        return quick(frame, "Y ~ A | W | Z | X", design="randomized")

    data = trial(z_slope=0.3)
    results = fit(data)
    refitted = fit(data.assign(Y=data["Y"] - 0.05 * data["Z"]))
    estimate, usual = refitted.params["cse"], refitted.conf_int(method="wald").loc["cse"]
    moved = results.conf_int(method="weak").loc["cse"] + estimate - results.params["cse"]
    stretch = stretch_at(results.diagnostics.proxy_strength["first_stage_f"].min())
    both = [*usual, *np.clip(moved, *(estimate + stretch * (usual - estimate)))]
    found = results.sensitivity("proxy", [0.05]).table.loc[0.05, ["lower", "upper"]]
    np.testing.assert_allclose(found, [min(both), max(both)], rtol=1e-8)
    assert np.ptp(both) > 1.05 * np.ptp(usual)
    # A known shift moves the set exactly.
    shifted = fit(data.assign(Y=data["Y"] - 0.4 * data["A"]))
    found = results.sensitivity("separability", [0.4]).table.loc[0.4]
    np.testing.assert_allclose(found, np.asarray(row(shifted), float), rtol=1e-5)


@pytest.mark.parametrize(
    "backend",
    [PMMR(penalties=0.1, bandwidths=2), PMMR(penalties=0.1, bandwidths=2, adaptive=False)],
)
@pytest.mark.parametrize("n_folds", [1, 3])
def test_so_it_is_for_a_kernel_fit_with_fixed_tuning(data, backend, n_folds, monkeypatch):
    # The weights' share of a link is tuned too, by how well h1 fits.
    monkeypatch.setitem(vars(TUNING), "doubt_rises_between", (-2.0, -1.0))

    def fit(frame):
        return model(frame).fit(backend, n_folds=n_folds, n_repeats=1, comparator=False)

    refitted = fit(data.assign(Y=data["Y"] - 0.2 * data["Z"]))
    np.testing.assert_allclose(
        fit(data).sensitivity("proxy", 0.2).table.iloc[0], row(refitted), 1e-6
    )


@pytest.mark.parametrize("a_d", [0, 1])
def test_at_the_benchmark_a_linear_trial_meets_the_comparator(data, a_d):
    results = model(data, design="randomized", a_d=a_d).fit("linear")
    rows = data.query(f"A == {1 - a_d} and D == 0")
    slope = smf.ols("Y ~ W + Z + X0_1 + X0_2 + XT_1", rows).fit().params["Z"]
    sensitivity = results.sensitivity("proxy", [slope])
    assert sensitivity.benchmark == pytest.approx(slope)
    assert sensitivity.table["estimate"].item() == pytest.approx(results.comparator.params["cse"])
    assert f"a direct rise of {slope:.3g} per unit" in sensitivity.sentence


class Ridge(Backend):
    """A user's backend: penalised two-stage least squares, with a random penalty."""

    default_folds = 3
    default_repeats = 2

    def solve(self, equation, rng):
        def with_constant(columns):
            return np.column_stack([np.ones(len(columns)), columns])

        root = np.sqrt(equation.weights)
        x = with_constant(equation.inputs) * (equation.multiplier * root)[:, None]
        z = with_constant(equation.instruments) * root[:, None]
        projected = z @ np.linalg.lstsq(z, x, rcond=None)[0]
        normal = projected.T @ projected + rng.uniform(0.5, 1.5) * np.eye(x.shape[1])
        coefficients = np.linalg.solve(normal, projected.T @ (equation.target * root))
        return lambda inputs: with_constant(inputs) @ coefficients


@pytest.mark.parametrize("backend", ["pmmr", Ridge()], ids=["pmmr", "own"])
def test_the_true_direct_effect_restores_the_truth(backend):
    data = datasets.simulate(12_000, scenario="strong", rng=3)
    results = model(data.assign(Y=data["Y"] + 1.5 * data["Z"])).fit(backend, comparator=False)
    table = results.sensitivity("proxy", [0, 1.5], alpha=0.01).table
    assert table.loc[1.5, "lower"] < data.attrs["truth"]["cse"] < table.loc[1.5, "upper"]
    assert table.loc[0, "lower"] > data.attrs["truth"]["cse"]


@pytest.mark.usefixtures("_wald_limits")
@pytest.mark.parametrize("options", OPTIONS)
def test_the_missing_curve_is_a_refit_on_shifted_imputations(data, options, monkeypatch):
    def shifted(*arguments):
        completed = complete(*arguments)
        lowered = 2.0 * (completed[0].imputed_outcome & ((of == "both") | (data["A"] == of)))
        samples = (
            replace(c.sample, outcome=c.sample.outcome - lowered.to_numpy()) for c in completed
        )
        return [replace(c, sample=s) for c, s in zip(completed, samples, strict=True)]

    built = model(data.assign(Y=data["Y"].mask(data.index % 5 == 0)), missing="impute", **options)
    results = built.fit("linear", n_imputations=2, comparator=False)
    complete = model_module.complete
    monkeypatch.setattr(model_module, "complete", shifted)
    for of in (1, 0, "both"):
        table = results.sensitivity("missing", [2], of=of).table
        refitted = built.fit("linear", n_imputations=2, comparator=False)
        np.testing.assert_allclose(table.loc[2], row(refitted), rtol=1e-8)


@pytest.mark.parametrize("a_d", [0, 1])
def test_separability_has_the_sign_of_a_four_arm_trial(a_d):
    def arms(a_y, a_d):
        rng = np.random.default_rng(0)
        u, w, z, noise = rng.standard_normal((4, 30_000))
        alive = rng.random(30_000) < expit(1 + 0.6 * u * (1 - 2 * a_d))
        y = np.where(alive, a_y * (1 + u / 2) + 0.8 * a_d + u + noise, np.nan)
        return pd.DataFrame({"Y": y, "A": a_y, "D": ~alive, "W": u + w / 2, "Z": u + z / 2})

    truth = (arms(1, a_d)["Y"] - arms(0, a_d)["Y"]).mean()
    given = np.arange(30_000) % 2
    results = quick(arms(given, given), "Y ~ A | W | Z", design="randomized", a_d=a_d)
    corrected = results.sensitivity("separability", [0.8]).table.loc[0.8]
    assert abs(corrected["estimate"] - truth) < 3 * corrected["se"] < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_the_tipping_point_is_the_nearest_change_of_verdict(seed):
    data = datasets.simulate(300, scenario="strong", rng=seed)
    data["Y"] = (data["Y"] - seed / 2 * data["A"]).mask(data.index % 6 == 0)
    results = model(data, missing="impute").fit("linear", n_imputations=4, comparator=False)
    for kind in ("proxy", "separability", "missing"):
        tipping = results.sensitivity(kind).tipping_point
        reach = abs(tipping) if np.isfinite(tipping) else 1e3
        table = results.sensitivity(kind, np.linspace(-1, 1, 401) * reach * 0.9999).table
        assert (table["lower"] * table["upper"] > 0).nunique() == 1, kind
        if np.isfinite(tipping):
            at = results.sensitivity(kind, tipping).table.iloc[0]
            assert min(abs(at["lower"]), abs(at["upper"])) < 1e-8, kind
            assert results.sensitivity(kind).table.index.max() >= min(reach, 1), kind


def test_everything_works_from_a_saved_file(data, tmp_path):
    gappy = data.assign(Y=data["Y"].mask(data.index % 5 == 0) + 9)
    results = model(gappy, missing="impute", design="randomized").fit(n_imputations=2)
    results.save(tmp_path / "fit")
    loaded = load_results(tmp_path / "fit")
    for kind in ("proxy", "separability", "missing"):
        assert str(loaded.sensitivity(kind)) == str(results.sensitivity(kind))
        assert loaded.sensitivity(kind).plot().get_xlabel()
    assert str(loaded.ratio()) == str(results.ratio())
    pd.testing.assert_frame_equal(loaded.other_estimands, results.other_estimands)
    pd.testing.assert_frame_equal(loaded.diagnostics.balance, results.diagnostics.balance)
    assert flat(loaded) == flat(results)


def test_a_released_file_says_to_refit():
    results = load_results(FROZEN / "imputed.pcse")
    assert np.isfinite(results.sensitivity("separability").tipping_point)
    for ask in (
        lambda: results.sensitivity("proxy"),
        lambda: results.sensitivity("missing"),
        lambda: results.diagnostics.balance,
        lambda: results.plot("balance"),
        lambda: results.sensitivity(np.str_("proxy")),
        lambda: results.plot(np.str_("balance")),
    ):
        with pytest.raises(ValueError, match="0.1.0.*Refit"):
            ask()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "confounding"}, "kind must be one of"),
        ({"kind": "missing"}, "imputed none.*missing='impute'"),
        ({"kind": "proxy", "of": "W"}, r"available for \['Z'\], not 'W'"),
        ({"kind": "proxy", "values": [np.nan]}, "finite numbers"),
    ],
)
def test_refusals(clean, arguments, message):
    with pytest.raises(ValueError, match=message):
        clean.sensitivity(**arguments)


def test_an_arm_is_named_by_any_spelling_and_both_may_be_one(data):
    data["Y"] = data["Y"].mask((data["A"] == 1) & (data.index % 5 == 0))
    results = model(data, missing="impute").fit("linear", comparator=False, n_imputations=3)
    expected = results.sensitivity("missing", [1]).table
    for arm in (1.0, "1", "both"):
        pd.testing.assert_frame_equal(results.sensitivity("missing", [1], of=arm).table, expected)


@pytest.mark.parametrize("z", ["Z + Z2", "stage"])
def test_all_of_z_at_its_benchmark_is_the_comparator(data, z):
    data["Z2"], data["stage"] = data["Z"] + np.cos(data.index), pd.qcut(data["Z"], 3, list("abc"))
    results = model(data, f"Y ~ A | W | {z} | X0", design="randomized").fit("linear")
    together = results.sensitivity("proxy", [1.0], of="all")
    assert together.benchmark == 1
    assert together.table["estimate"].item() == pytest.approx(results.comparator.params["cse"])
    assert f"{together.tipping_point:.0%} of" in flat(results.report())
    assert "no hidden cause" not in results.sensitivity("proxy").sentence


@pytest.mark.parametrize("options", OPTIONS)
def test_all_of_one_z_is_that_z_in_shares(data, options):
    results = quick(data, **options)
    alone = results.sensitivity("proxy")
    share = results.sensitivity("proxy", of="all").tipping_point
    assert share * alone.benchmark == pytest.approx(alone.tipping_point)


@pytest.mark.parametrize("kind", ["proxy", "separability"])
def test_the_tipping_point_against_a_margin(clean, kind):
    against = clean.sensitivity(kind, null=-0.5)
    at_the_point = clean.sensitivity(kind, [against.tipping_point], null=-0.5).table
    assert at_the_point["lower"].item() == pytest.approx(-0.5)
    assert "excludes -0.5. It would include -0.5 if" in against.sentence
    with pytest.raises(ValueError, match="null must be a finite number"):
        clean.sensitivity(kind, null="low")
