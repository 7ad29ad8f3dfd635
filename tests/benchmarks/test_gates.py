"""The gates can fail, and the figures that are quoted from the stored tables are theirs."""

import pandas as pd
import pytest

import gates
import harness
import stored
from stored import figure, quoted

MADE_UP = pd.DataFrame(
    {"n": ["10", "20", "30"], "coverage": ["0.900 (0.010)", "0.960 (0.020)", ""], "kind": "a, b"}
)


def with_column(name, column, value):
    """Return the stored tables, with a made-up number throughout one column."""
    table = stored.read(name).assign(**{column: str(value)})
    return lambda asked: table if asked == name else stored.read(asked)


def missed(gate, tables):
    return gates.judge(gate, tables).query("verdict == 'MISSED'")["figure"].tolist()


@pytest.mark.parametrize("gate", gates.GATES)
def test_the_stored_tables_meet_their_thresholds(gate):
    assert missed(gate, stored.read) == []


@pytest.mark.parametrize(
    "gate", ["paper", "costs", "sealed", "sealed_curved", "adjustment", "over_time"]
)
def test_nominal_coverage_passes_and_a_shortfall_fails(gate):
    assert not missed(gate, with_column(gate, "coverage", 0.95))
    assert missed(gate, with_column(gate, "coverage", 0.92))
    assert missed(gate, with_column(gate, "coverage", float("nan")))


@pytest.mark.parametrize(
    ("gate", "table", "column", "regressed"),
    [
        ("paper", "paper", "RMSE", 0.0992 * 1.15),
        ("sealed", "sealed", "RMSE over linear's", 0.43 * 1.15),
        ("adjustment", "adjustment", "MSE ratio", 1.0),
        ("false_alarms", "false_alarms", "pmmr, mean", 0.010 * 2),
        ("costs", "costs", "warned", 0.0),
        ("speed", "speed_ratios", "ratio", 100.0),
    ],
)
def test_a_regression_fails(gate, table, column, regressed):
    assert missed(gate, with_column(table, column, regressed))


def test_trials_that_lose_outcomes_by_the_hidden_cause_are_not_judged():
    table = stored.read("adjustment").assign(coverage="0.5")
    table.loc[table["trials"] == "all", "coverage"] = str((135 * 0.95 + 25 * 0.5) / 160)
    tables = {"adjustment": table, "adjustment_others": stored.read("adjustment_others")}
    assert gates.judge("adjustment", tables.get)["measured"][0] == "0.95"


@pytest.mark.parametrize(("coverage", "status"), [(0.95, 0), (0.92, 1)])
def test_the_command_exits_by_the_verdict(monkeypatch, capsys, coverage, status):
    tables = with_column("sealed", "coverage", coverage)
    monkeypatch.setattr(gates, "measure", lambda gate, jobs: tables)
    assert gates.main(["speed", "sealed"]) == status
    printed = " ".join(capsys.readouterr().out.split())
    assert f"sealed coverage {coverage} at least 0.935 {'MISSED' if status else 'met'}" in printed


def test_a_query_names_one_figure():
    tables = {"t": MADE_UP}.get
    assert figure("t | coverage | n=20 | kind=a,\n  b", tables) == 0.96
    assert figure("t | mean(coverage)", tables) == pytest.approx(0.93)
    assert figure("t | min(coverage) | n!=10", tables) == 0.96


@pytest.mark.parametrize(
    "query", ["t | coverage", "t | coverage | n=30", "t | min(coverage) | n!=40", "t | bias | n=10"]
)
def test_a_query_for_no_single_figure_is_refused(query):
    with pytest.raises(LookupError):
        figure(query, {"t": MADE_UP}.get)


def test_a_table_is_written_with_its_stamp(monkeypatch, tmp_path):
    monkeypatch.setattr(harness, "_ELSEWHERE", tmp_path)
    for name, commit in [("b", "0123456"), ("a", "older"), ("a", "newer")]:
        monkeypatch.setattr(harness, "commit", lambda commit=commit: commit)
        harness.write_table(name, [{"x": 1, "y": "0.50"}, {"x": 0.2, "y": ""}])
    assert (tmp_path / "a.csv").read_text() == "x,y\n1,0.50\n0.2,\n"
    assert (tmp_path / "stamps.csv").read_text() == "table,commit\na,newer\nb,0123456\n"


def test_every_stored_table_has_a_stamp():
    paths = {*stored.FIGURES.glob("*.csv"), *stored.RESULTS.glob("*.csv")}
    assert paths == set(map(stored.path_of, ["stamps", *stored.read("stamps")["table"]]))


HEADLINES = {
    "intervals cover {} of the time, and {} in the worst. A linear fit covers {}, and {} in": [
        "sealed | coverage | backend=pmmr | .1%",
        "sealed | worst study | backend=pmmr | .0%",
        "sealed | coverage | backend=linear | .0%",
        "sealed | worst study | backend=linear | .0%",
    ],
    "who leave, they cover {}.": ["over_time | coverage | interval=cse at each time | .1%"],
    "the mean squared error down to {}.": ["adjustment | MSE ratio | trials=all | .0%"],
    "the RMSE is {}, against the published {}.": [
        "paper | range(RMSE) | N=500 | .2f",
        "paper | range(paper's RMSE) | N=500 | .2f",
    ],
    "takes {} seconds at 1,000 rows, and {} at a million.": [
        "speed | seconds | work=N = 1,000 | .1f",
        "speed | seconds | work=N = 1,000,000 | .0f",
    ],
}


@pytest.mark.parametrize("words", HEADLINES)
def test_the_headline_figures_are_those_of_the_tables(words):
    readme = (stored.HERE.parents[1] / "README.rst").read_text("utf-8")
    assert words.format(*map(quoted, HEADLINES[words])) in " ".join(readme.split())
