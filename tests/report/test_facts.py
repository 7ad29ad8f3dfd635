"""What is known when a model is built reaches the report, however it was written."""

import numpy as np
import pandas as pd
import pytest

from proxcse import ProxCSE, landmark, load_results
from proxcse.storage.migrations import format_6_text

from helpers import flat, model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_effect_by_knows_a_filled_variable_and_no_namesake(data):
    data = data.assign(
        **{"score (age adjusted)": data["X0_1"], "bmi": data["X0_2"].mask(data.index < 9)}
    )
    results = model(data, "Y ~ A | W | Z | Q('score (age adjusted)') + bmi.fillna(0)").fit("linear")
    assert results.effect_by("bmi", bins=2).summary_frame().index.name == "bmi.fillna(0)"
    with pytest.raises(ValueError, match="not a baseline covariate"):
        results.effect_by("age", bins=2)


def test_what_older_files_said_in_text():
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
