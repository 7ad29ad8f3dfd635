"""What is known when a model is built reaches the report, however it was written."""

import numpy as np
import pandas as pd
import pytest

from proxcse import ProxCSE, compare, landmark, load_results
from proxcse.storage import format_6_text

from helpers import flat, model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def common(values):
    return np.log10(values)


@pytest.mark.parametrize(
    "outcome",
    [
        "np.log10(P / B)",
        "I(np.log10(P) - np.log10(B))",
        "I(np.log2(P / (B * (1))))",
        "I(np.log(P / B) / np.log(10))",
        "common(P / B)",
        "I((P / B).apply(np.log10))",
        "I(P.map(np.log2) - B.pipe(np.log2))",
    ],
)
def test_every_way_of_writing_a_logarithm_gives_one_ratio(data, outcome):
    data = data.assign(P=np.exp(data["Y"] / 4), B=np.exp(data["W"] / 4))
    found, natural = (
        ProxCSE.from_formula(f"{y} ~ A | np.log(B) | Z", data, "D").fit("linear")
        for y in (outcome, "np.log(P / B)")
    )
    table = compare({"x": found}, style="journal", rows=["cse"], exponentiate=True, digits=4)
    assert table.to_frame().iloc[0, 0].startswith(f"{np.exp(natural.params['cse']):.4f}")
    assert "taken to be a natural" not in flat(table)


@pytest.mark.parametrize("outcome", ["Y", "I(100 * np.log(Y + 50))", "I(np.log(Y + 50) * W)"])
def test_an_outcome_that_shows_no_logarithm_is_said_to_be_taken_as_one(data, outcome):
    results = model(data, f"{outcome} ~ A | W | Z").fit("linear")
    assert "taken to be a natural" in flat(compare([results], exponentiate=True))
    assert "ratio of geometric means" not in flat(results.report())


def test_effect_by_knows_a_filled_variable_and_no_namesake(data):
    data = data.assign(
        **{"score (age adjusted)": data["X0_1"], "bmi": data["X0_2"].mask(data.index < 9)}
    )
    results = model(data, "Y ~ A | W | Z | Q('score (age adjusted)') + bmi.fillna(0)").fit("linear")
    assert results.effect_by("bmi", bins=2).summary_frame().index.name == "bmi.fillna(0)"
    with pytest.raises(ValueError, match="not a baseline covariate"):
        results.effect_by("age", bins=2)


def test_what_older_files_said_in_text():
    assert format_6_text.log_base("I(np.log10(P) - np.log10(B))") == 10
    assert format_6_text.log_base("I(100 * np.log(P))") is None
    names = ["score (age adjusted)", "weight (kg)", "bmi.fillna(0)", "np.nan_to_num(Q('a b'))"]
    assert format_6_text.filled_from(names) == {names[2]: ("bmi",), names[3]: ("a b",)}


@pytest.fixture(scope="module")
def leavers():
    rng = np.random.default_rng(0)
    hidden, arm = rng.normal(size=600), rng.integers(2, size=600)
    scores = hidden + rng.normal(size=(3, 600))
    end = np.where((scores[1] < 0) & (rng.random(600) < 0.6), 7, 20)
    patients = {"id": range(600), "a": arm, "z": hidden + rng.normal(size=600), "end": end}
    visits = pd.concat(
        pd.DataFrame({"id": range(600), "month": month, "y": y})[end >= month]
        for month, y in zip((0, 6, 12), scores, strict=True)
    )
    names = {"id": "id", "time": "month", "followup": "end", "status": "dead", "outcome": "y"}
    return landmark(
        visits,
        patients=patients | {"dead": np.arange(600) % 7 == 0},
        **names,
        at=12,
        window=1,
        baseline=["a", "y", "z"],
        censoring="a + z",
    )


def fitted(table):
    formula = "y ~ a | y_0 | z"
    return ProxCSE.from_formula(formula, table, "event", weights="weight").fit("linear")


def test_landmarks_record_survives_parquet_and_saving(leavers, tmp_path):
    leavers.to_parquet(tmp_path / "table")
    table = pd.read_parquet(tmp_path / "table")
    fitted(table if table.attrs else leavers).save(tmp_path / "results")
    text = flat(load_results(tmp_path / "results").report())
    for fact in (
        "unusual outcomes",
        "a Cox model in a and z",
        "month 12 (the nearest",
        "baseline y",
    ):
        assert fact in text
    assert "Nothing records" not in text


def test_a_record_that_a_join_dropped_is_missed_and_can_be_restored(leavers):
    joined = leavers.join(pd.DataFrame({"age": 50}, index=leavers.index))
    assert "Nothing records how the censoring weights" in flat(fitted(joined).report())
    joined.attrs = leavers.attrs
    assert flat(fitted(joined).report()) == flat(fitted(leavers).report())
