"""The identification formulas' standard errors, against finite differences."""

import numpy as np
import pytest

from proxcse import PMMR, Linear, PaperPMMR, datasets
from proxcse.adaptive.grid import Choice
from proxcse.adaptive.mallows_cp import System
from proxcse.adaptive.tuning import TUNING
from proxcse.results import record_of

from helpers import Constant, flat, model

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.UnstableFitWarning")


def contributions(results):
    return record_of(results).analysis.fits[0].identification_contributions


@pytest.mark.parametrize("design", ["observational", "randomized"])
@pytest.mark.parametrize(
    ("backend", "options", "tolerance"),
    [
        (Linear("exp"), {}, 1e-4),
        (Linear("logit"), {}, 1e-4),
        # With folds, the treatment formula also moves a little with the outcome's centre.
        (Linear("logit"), {"folds": np.arange(300) % 3}, 0.08),
        (Linear(), {"folds": np.arange(300) % 3}, 0.04),
        # The prognosis, and the kernel's part in the weighting, are held fixed.
        (PMMR(penalties=1000), {"adjust": False}, 0.01),
    ],
    ids=["exp", "logit", "cross-fitted logit", "cross-fitted", "pmmr"],
)
def test_a_contribution_is_the_derivative_in_the_rows_weight(
    design, backend, options, tolerance, monkeypatch
):
    monkeypatch.setattr("proxcse.estimator.corrections.LEVERAGE_POWER", 0.0)
    # The links' shares count as known, so the links are switched off.
    monkeypatch.setitem(vars(TUNING), "weight_ceiling", 0.0)
    monkeypatch.setitem(vars(TUNING), "link_fades_between", (-2.0, -1.0))
    data = datasets.simulate(300, design, "strong", rng=5)

    def fit(weights):
        return model(data, design=design, weights=weights).fit(backend, comparator=False, **options)

    base = fit(np.ones(300))
    for row in data.groupby(["A", "D"]).head(1).index:
        moved = fit(1 + 1e-5 * (data.index == row))
        slope = (moved.identification["estimate"] - base.identification["estimate"]) / 1e-5
        scale = np.abs(contributions(base)).mean()
        np.testing.assert_allclose(contributions(base)[row], slope[:3], atol=tolerance * scale)


def test_an_average_of_two_candidates_has_the_average_derivative(monkeypatch):
    """The cautious candidate leaves moments unmet, and the loose one has a large inverse."""
    monkeypatch.setattr("proxcse.estimator.corrections.LEVERAGE_POWER", 0.0)
    data = datasets.simulate(300, "randomized", "curved", rng=5)
    cautious, loose = Choice(0, 0, 1), Choice(0, 0, 0)

    def hybrid(shares):
        monkeypatch.setattr(System, "choose", lambda *arguments: shares)
        backend = PMMR(bandwidths=2, penalties=[1e-4, 1e3])
        return contributions(model(data, design="randomized").fit(backend, comparator=False))[:, 1]

    ends = [hybrid({choice: 1.0}) for choice in (cautious, loose)]
    averaged = hybrid({cautious: 0.7, loose: 0.3})
    np.testing.assert_allclose(averaged, 0.7 * ends[0] + 0.3 * ends[1], atol=1e-7)


def test_the_papers_backend_has_the_derivative_in_the_outcome():
    data = datasets.simulate(120, "randomized", "strong", rng=1)
    backend = PaperPMMR(bandwidths=2, penalties=0.1, standardize=False)

    def fit(frame):
        return model(frame, design="randomized").fit(backend, n_folds=1, comparator=False)

    base, row = fit(data), data.query("A == 1 and D == 0").index[0]
    moved = fit(data.assign(Y=data["Y"] + (data.index == row)))
    slope = (moved.identification["estimate"] - base.identification["estimate"])["hybrid"]
    residual = data["Y"][row] - base.bridges["h1"][row]
    centring = contributions(base)[data["D"].idxmax(), 1]
    assert contributions(base)[row, 1] - centring == pytest.approx(slope * residual)
    assert base.identification["se"].notna().all()


def test_equal_formulas_have_equal_errors_and_no_gap(clean):
    table = clean.identification
    np.testing.assert_allclose(table["se"], clean.bse["cse"])
    assert (table.filter(like="se_vs_") == 0).all(axis=None)


def test_the_summary_and_the_plot_show_them(results):
    table = results.identification
    assert table.loc["robust", "se"] == pytest.approx(results.bse["cse"])
    assert f"{table.loc['outcome', 'se']:.3f}" in flat(results)
    assert all(bar.has_xerr for bar in results.plot().containers)


def test_a_users_backend_says_why_a_formula_has_none(data):
    results = model(data).fit({"q1": Constant()}, comparator=False)
    assert results.identification["se"].isna().tolist() == [False, False, True, False]
    assert "No standard error for treatment: its backend gives no derivative" in flat(results)
