"""Summaries, comparisons, plots and subgroups."""

import csv
import io
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

from proxcse import compare, datasets

from helpers import codes, flat, model, quick

NAMES = {"Y": "=1+1", "A": "<script>", "W": "a_b & 5%", "Z": "~^{}\\", "X0_1": "$x$ [é] Δβ 年齢"}


@pytest.fixture(scope="module")
def hostile(_strong):
    data = _strong.assign(
        A=np.where(_strong["A"], "@SUM(1)", "</td>#"), x=4 * _strong["X0_2"]
    ).rename(columns=NAMES)
    y, a, w, z, x = (f"Q({name!r})" for name in NAMES.values())
    return model(data, f"{y} ~ {a} | {w} | {z} | {x} + I(x<3)", treated="@SUM(1)").fit(n_repeats=1)


@pytest.fixture
def reports(hostile):
    return [
        hostile.summary(),
        compare([hostile] * 5),
        compare([hostile] * 6, style="journal"),
        hostile.sensitivity("proxy").summary(),
        hostile.diagnostics.summary(),
        hostile.effect_by(NAMES["X0_1"]).summary(),
    ]


def test_summary_says_what_a_reader_needs(data):
    data["A"] = np.where(data["A"], "drug", "placebo")
    results = model(data, treated="drug", design="randomized").fit(adjust=False)
    text, counts = flat(results), data.query("A == 'drug'")["D"].value_counts()
    assert isinstance(results.summary(), Summary)
    assert "A = drug against A = placebo, among those who would survive under A = placebo" in text
    assert f"A = drug {counts[0]} {counts[1]} {counts.sum()}" in text
    assert f"cse {results.params['cse']:.3f} {results.bse['cse']:.3f}" in text
    assert f"comparator {results.comparator.params['cse']:.3f}" in text
    assert "hybrid is outcome" in codes(results.comparator)
    assert "Assuming No Unmeasured Confounding" in flat(results.comparator)


def test_text_fits_80_columns(data, reports):
    names = [f"a_rather_long_covariate_name_{j}" for j in range(12)] + ["x" * 120]
    data[names] = np.random.default_rng(0).standard_normal((len(data), len(names)))
    wide = model(data.assign(Y=data["Y"] * 1e-30), "Y ~ A | W | Z | " + " + ".join(names)).fit(
        "linear", n_bootstrap=3
    )
    for report in [*reports, wide.summary(), wide.diagnostics.summary()]:
        assert max(map(len, report.as_text().splitlines())) <= 80
    assert all(name in flat(wide) for name in names[:-1])


@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1, 1e5, 1e14])
def test_numbers_keep_their_digits(data, clean, scale):
    line = next(
        x
        for x in str(quick(data.assign(Y=data["Y"] * scale)).summary()).splitlines()
        if x.startswith("psi_0  ")
    )
    shown = [float(cell) / scale for cell in line.split()[1:3]]
    assert shown == pytest.approx([clean.params["psi_0"], clean.bse["psi_0"]], rel=0.005)


def test_html_keeps_names_as_text(reports):
    for report in [*reports, *reports[0].tables]:
        tags = {element.tag for element in ElementTree.fromstring(report._repr_html_()).iter()}
        assert tags <= {
            "div",
            "h3",
            "p",
            "span",
            "table",
            "caption",
            "thead",
            "tbody",
            "tr",
            "th",
            "td",
        }
    text = "".join(ElementTree.fromstring(reports[0].as_html()).itertext())
    assert all(name in text for name in [*NAMES.values(), "</td>#", "I(x < 3)"])


def test_csv_holds_no_formulas(reports):
    for report in reports:
        rows = list(csv.reader(io.StringIO(report.as_csv())))
        assert len({len(row) for row in rows}) == 1
        assert not [cell for row in rows for cell in row if cell.startswith(("=", "@", "+"))]
    assert "Outcome,'=1+1" in reports[0].as_csv()


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")),
    reason="needs pdflatex and pdftotext",
)
def test_latex_compiles_and_keeps_names(reports, tmp_path):
    body = "\n\\clearpage\n".join(report.as_latex() for report in reports)
    (tmp_path / "r.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}", "utf-8"
    )
    log = subprocess.run(
        ["pdflatex", "-halt-on-error", "r.tex"], cwd=tmp_path, capture_output=True, check=True
    ).stdout
    assert b"Overfull \\hbox" not in log
    text = subprocess.run(
        ["pdftotext", "r.pdf", "-"], cwd=tmp_path, capture_output=True, check=True
    ).stdout.decode()
    assert all(name in text for name in ("=1+1", "<script>", "& 5%", "~^{}\\", "I(x < 3)"))


def test_compare(results, clean):
    text = " ".join(str(compare({"kernel": results, "line": clean})).split())
    assert "kernel line" in text
    assert (
        f"cse {results.params['cse']:.3f} {clean.params['cse']:.3f} ({results.bse['cse']:.3f})"
        in text
    )
    with pytest.raises(ValueError, match="list"):
        compare(results)


def test_other_table_makers(results, clean):
    import maketables

    table = summary_col([results, clean]).tables[0]
    assert table.loc["cse"].tolist() == [f"{fit.params['cse']:.4f}" for fit in (results, clean)]
    assert f"{clean.params['cse']:.3f}" in maketables.ETable([results, clean]).make(type="tex")


@pytest.mark.parametrize("kind", ["forest", "weights", "repeats", "proxies"])
def test_plots_draw_on_the_given_axes(hostile, kind):
    ax = Figure().subplots()
    assert hostile.plot(kind, ax=ax) is ax
    assert ax.has_data()
    ax.figure.savefig(io.BytesIO())


def test_forest_shows_the_estimates(results):
    ax = results.plot("forest", Figure().subplots())
    drawn = [float(container[0].get_xdata()[0]) for container in ax.containers]
    assert drawn == pytest.approx(
        [
            results.params["cse"],
            *results.agreement.table["estimate"],
            results.comparator.params["cse"],
        ]
    )


def test_effect_by_recovers_the_truth():
    data = datasets.simulate(30_000, scenario="strong", rng=2)
    data["sex"] = np.resize(["f", "m"], len(data))
    results = model(data, "Y ~ A | W | Z | X0 + sex + XT").fit(comparator=False)
    # The effect is 1 + 0.5 U + 0.3 X0_1, and W - 0.3 X0_2 is U plus independent noise.
    survivors = datasets.simulate(600_000, "randomized", "strong", rng=3).query("A == 0 and D == 0")
    effects = 1 + 0.5 * (survivors["W"] - 0.3 * survivors["X0_2"]) + 0.3 * survivors["X0_1"]
    truth = effects.groupby(np.digitize(survivors["X0_1"], [-0.5, 0.5])).mean().to_numpy()
    by_x = results.effect_by("X0_1", bins=[-0.5, 0.5])
    table = by_x.summary_frame()
    assert (np.abs(table["estimate"] - truth) < 3 * table["se"]).all()
    np.testing.assert_allclose(
        (table["simultaneous_upper"] - table["estimate"]) / table["se"], 2.388, atol=0.02
    )
    assert by_x.heterogeneity.pvalue < 1e-6 < 0.01 < results.effect_by("sex").heterogeneity.pvalue
    assert list(results.effect_by("sex").summary_frame().index) == ["f", "m"]


@pytest.mark.parametrize(
    ("variable", "bins", "reason"),
    [
        ("W", None, "proxy"),
        ("XT_1", None, "post-treatment"),
        ("D", None, "post-treatment"),
        ("age", None, "not a baseline"),
        ("X0_1", 30, "survivors"),
    ],
)
def test_effect_by_refusals(results, variable, bins, reason):
    with pytest.raises(ValueError, match=reason):
        results.effect_by(variable, bins)


def test_effect_by_needs_clusters_in_every_level(data):
    data["site"] = data.index % 4
    with pytest.raises(ValueError, match=r"1 cluster\(s\) of survivors"):
        quick(data, "Y ~ A | W | Z | C(site)", groups="site").effect_by("site")


def test_outer_bin_edges_are_accepted(results):
    assert str(results.effect_by("X0_1", [-np.inf, 0, np.inf])) == str(
        results.effect_by("X0_1", [0])
    )
