"""The completed tables: fitting each and pooling is the fit."""

import pickle

import numpy as np
import pandas as pd
import pytest

from proxcse import ProxCSE, pool

from helpers import assert_same, model, trial, visit_model, visit_study

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning", "ignore:.*(Unstable fit|Misspecified|No overlap)"
)

ROWS = np.arange(200)
WHOLE = trial(200).assign(w=1 + ROWS % 3, g=np.array(list("abc"))[ROWS // 2 % 3], s=ROWS % 10 > 0)
GAPS = WHOLE.assign(
    Y=WHOLE["Y"].mask(ROWS % 7 == 0),
    X=(10 * WHOLE["X"]).round().astype("Int64").mask(ROWS % 9 == 0),
    g=WHOLE["g"].astype("category").mask(ROWS % 11 == 0),
    U=WHOLE["U"].mask(ROWS % 5 == 0),
).set_axis([f"P{j // 2}" for j in ROWS])
TRIAL = {"design": "randomized"}


def pooled(table, formula, event, backend, options):
    parts = (model(part, formula, event, **options) for _, part in table.groupby("imputation"))
    return pool([each.fit(backend, comparator=False) for each in parts])


@pytest.mark.parametrize(
    ("data", "backend", "options"),
    [
        # X differs between the arms by chance, so its gaps would decide whether they are weighted.
        (
            GAPS.assign(X=WHOLE["X"].to_numpy(), W=GAPS["W"].mask(ROWS % 9 == 0)),
            "pmmr",
            TRIAL | {"strata": "stratum", "auxiliary": ["U"]},
        ),
        (GAPS.assign(D=GAPS["D"].mask(ROWS % 13 == 0)), "linear", {"subset": "s", "weights": "w"}),
        (WHOLE.assign(Y=GAPS["Y"].to_numpy()), "linear", TRIAL | {"subset": "s", "strata": "g"}),
    ],
)
def test_pooling_a_tables_imputations_is_the_fit(data, backend, options):
    formula = "I(Y - W) ~ A | W | Z | X + g"
    built = model(data, formula, **options)
    expected = built.fit(backend, comparator=False, n_imputations=2, rng=3)
    assert_same(pooled(built.completed_data(2, rng=3), formula, "D", backend, options), expected)


def test_only_the_needed_gaps_of_the_users_own_table_are_filled():
    data = GAPS.copy()
    built = model(data, "Y ~ A | W | Z | X + g", subset="s", auxiliary=["U"])
    data["W"] = 0.0
    table = pickle.loads(pickle.dumps(built)).completed_data(2)
    assert table["imputation"].unique().tolist() == [1, 2]
    last = table[table["imputation"] == 2].drop(columns="imputation")
    pd.testing.assert_frame_equal(last.mask(GAPS.isna().to_numpy()), GAPS)
    needed = {"Y": GAPS["s"] & (GAPS["D"] == 0), "X": GAPS["s"], "g": GAPS["s"], "U": False}
    for name, rows in needed.items():
        np.testing.assert_array_equal(last[name].notna(), GAPS[name].notna() | rows)


def test_arrays_outside_variables_and_whole_tables():
    data = GAPS.reset_index(drop=True)
    expected = model(data, "Y ~ A | W | Z | X").completed_data(2)[["Y", "X"]]
    arrays = ProxCSE(*(data[name] for name in ("Y", "A", "D", "W", "Z", "X")))
    outside = model(data.drop(columns="X"), "Y ~ A | W | Z | X", eval_env={"X": data["X"]})
    for each in (arrays, outside):
        pd.testing.assert_frame_equal(each.completed_data(2)[["Y", "X"]], expected)
    repeated = model(WHOLE, "Y ~ A | W | Z").completed_data(2).drop(columns="imputation")
    pd.testing.assert_frame_equal(repeated, pd.concat([WHOLE, WHOLE]))


@pytest.mark.parametrize(
    ("data", "formula", "count", "message"),
    [
        (GAPS.assign(imputation=1), "Y ~ A | W | Z", 2, "'imputation', but that name is taken"),
        (GAPS, "Y ~ A | W | Z | X + X.isna()", 2, r"'X.isna\(\)' reads gaps"),
        (GAPS, "Y ~ A | W | Z", 10**9, "n_imputations"),
    ],
)
def test_misuse(data, formula, count, message):
    with pytest.raises(ValueError, match=message):
        model(data, formula).completed_data(count)


LOSSY = visit_study(200, leaving=0.6, missing=0.1).eval("old = z > 0").eval("s = id % 10 > 0")
LACKING = LOSSY.assign(qol=LOSSY["qol"].mask((LOSSY["day"] == 0) & (LOSSY["id"] % 9 == 0)))


@pytest.mark.filterwarnings("ignore:.*windows overlap")
@pytest.mark.parametrize(
    ("visits", "outcome", "backend", "options", "own"),
    [
        (LACKING, "I(qol - qol_0)", "pmmr", TRIAL | {"strata": "old"}, {}),
        (LOSSY, "qol", "linear", TRIAL | {"subset": "s"}, {"window": {180: 20, 365: 200}}),
        (LACKING, "qol.fillna(40)", "linear", {"design": "observational", "missing": "drop"}, {}),
    ],
)
def test_pooling_a_times_imputations_is_its_fit(visits, outcome, backend, options, own):
    formula = f"{outcome} ~ arm | qol_0 | z | age | hb"
    built = visit_model(visits, formula, at=[180, 365], **options, **own)
    table = built.completed_data(2)
    assert not table.duplicated(["imputation", "day", "id"]).any()
    assert table.loc[table["event"] == 1, ["qol", "hb"]].isna().all(axis=None)
    found = pooled(table[table["day"] == 365], formula, "event", backend, options)
    assert_same(found, built.fit(backend, comparator=False, n_imputations=2)[365])
