"""Plots as a journal would have them, measured as they are drawn."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from proxcse import compare, datasets, joint

from helpers import model, quick

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.OverlapWarning", "ignore::proxcse.WeakProxyWarning"
)


def row_names(ax):
    return [each.get_text() for each in ax.get_yticklabels()]


def assert_apart(labels):
    boxes = [each.get_window_extent() for each in labels if each.get_text()]
    assert len(boxes) >= 2
    assert not any(first.overlaps(second) for first, second in pairwise(boxes))


@pytest.fixture
def by_sex(data):
    return quick(data.assign(sex=np.resize(["f", "m"], len(data))), "Y ~ A | W | Z | X0 + sex")


def test_several_variables_are_the_single_ones_together(by_sex):
    both = by_sex.effect_by(["sex", "X0_1"], bins={"X0_1": [0]})
    for name, bins in (("sex", None), ("X0_1", [0])):
        alone = by_sex.effect_by(name, bins)
        np.testing.assert_array_equal(both.summary_frame().loc[name], alone.summary_frame())
        assert both.heterogeneity[name] == alone.heterogeneity
    assert len(by_sex.effect_by(["sex", "X0_1"], bins=2).summary_frame()) == 4
    with pytest.raises(ValueError, match="each key of bins must be one of"):
        by_sex.effect_by(["sex", "X0_1"], bins={"f": "m"})
    with pytest.raises(ValueError, match="'W' is a proxy"):
        by_sex.effect_by(["sex", "W"])


def test_the_subgroups_forest_has_counts_tests_and_the_overall_row(by_sex):
    plain, ratios = (by_sex.effect_by(["sex"], exponentiate=each) for each in (False, True))
    limits = ["estimate", "lower", "simultaneous_upper"]
    np.testing.assert_allclose(
        ratios.summary_frame()[limits], np.exp(plain.summary_frame()[limits])
    )
    ax = ratios.plot()
    assert row_names(ax) == [
        f"sex\n(interaction p = {plain.heterogeneity['sex'].pvalue:.3f})",
        "f (n = 200)",
        "m (n = 200)",
        "Overall (n = 400)",
    ]
    assert ax.containers[-1][0].get_xdata()[0] == pytest.approx(np.exp(by_sex.params["cse"]))
    assert (ax.get_xscale(), ax.lines[0].get_xdata()[0]) == ("log", 1)


def test_the_balance_plot_sets_z_apart_and_survives_long_labels(data):
    results = quick(data, "Y ~ A | W | Z + C(Z > 0) | X0 + XT")
    long = "A very long description of a baseline measurement, with its units " * 2
    ax = results.relabel({"X0_1": long, "X0_2": long + "again"}).plot("balance")
    ax.figure.draw_without_rendering()
    assert row_names(ax)[-3:] == ["Not meant to balance", "Z > 0", "Z"]
    assert_apart(ax.get_yticklabels())
    assert ax.get_window_extent().width > 3 * ax.figure.dpi
    whole = ax.get_tightbbox()
    assert ax.figure.bbox.contains(whole.x0, whole.y0)
    assert ax.figure.bbox.contains(whole.x1, whole.y1)


@pytest.mark.parametrize(
    ("names", "times", "unit"),
    [
        ([1, 2.5, 12], [1, 2.5, 12], "Landmark time"),
        (pd.to_timedelta([7, 14, 70], "D"), [7, 14, 70], "Day"),
    ],
)
def test_landmarks_go_on_a_time_axis(data, names, times, unit):
    fits = [quick(data.assign(Y=k * data["Y"])) for k in (1, 2, 3)]
    ax = joint(dict(zip(names, fits, strict=True))).plot()
    points = [each[0].get_xydata()[0] for each in ax.containers]
    np.testing.assert_allclose(points, np.column_stack([times, [f.params["cse"] for f in fits]]))
    assert ax.get_xlabel() == unit
    named = joint(dict(zip(["year 1", 2], fits, strict=False)))
    assert row_names(named.plot()) == ["year 1", "2"]


@pytest.mark.parametrize(
    ("scale", "ratios"), [(1e-3, False), (3e4, False), (1e-2, True), (4, True)]
)
def test_ticks_do_not_collide_in_narrow_axes(data, scale, ratios):
    results = quick(data.assign(Y=scale * data["Y"]))
    ax = Figure(figsize=(4.5, 3), layout="constrained").subplots()
    compare([results], exponentiate=ratios).plot(ax).figure.draw_without_rendering()
    assert_apart(ax.get_xticklabels())


def test_compare_shows_the_weakest_direction_the_weak_set_and_other_estimands():
    data = datasets.simulate(800, "randomized", "strong", rng=2)
    noise = np.random.default_rng(0).standard_normal((2, len(data)))
    data = data.assign(W2=data["W"] + noise[0], Z2=data["Z"] + noise[1])
    fits = {
        "one": quick(data, design="randomized"),
        "two": model(data, "Y ~ A | W + W2 | Z + Z2 | X0 + XT", design="randomized").fit(),
    }
    table = compare(fits, rows=["cse", "weak", "survival_effect"], exponentiate=True)
    weakest = fits["two"].diagnostics.proxy_strength["weakest_f"].min()
    assert table.to_frame().loc["Weakest-direction F", "two"] == f"{weakest:.1f}"
    very_weak = compare([quick(datasets.simulate(300, scenario="weak", rng=1))], rows=["weak"])
    assert very_weak.to_frame().iloc[0, 0] == "unbounded"
    assert "two: W and Z share fewer dimensions" in table.extra_txt
    assert f"(F = {weakest:.1f})" in compare(fits, style="journal").extra_txt
    numbers = table.summary_frame().loc["one"]
    np.testing.assert_allclose(
        numbers.loc["weak", ["lower", "upper"]], np.exp(fits["one"].conf_int(method="weak").iloc[0])
    )
    expected = fits["one"].other_estimands.loc["survival_effect", "estimate"]
    assert numbers.loc["survival_effect", "estimate"] == expected
