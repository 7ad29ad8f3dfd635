"""The numbers of the invented trial by which docs/assumptions.rst explains the method."""

import itertools

import numpy as np
import pandas as pd
import pytest

from proxcse import ProxCSE

from helpers import ROOT


@pytest.fixture(scope="module")
def trial():
    """Each arm has 500 fit and 500 frail patients, and the treatment adds 5 for everyone."""
    rows = []
    for arm, frail, died, low, weak in itertools.product([0, 1], repeat=5):
        survivors = 100 if frail and not arm else 400
        count = 500 - survivors if died else survivors
        count *= (0.8 if low == frail else 0.2) * (0.9 if weak == frail else 0.1)
        outcome = np.nan if died else 70 - 30 * frail + 5 * arm
        rows += [(arm, frail, died, low, weak, outcome)] * round(count)
    return pd.DataFrame(rows, columns=["arm", "frail", "died", "low", "weak", "y"])


def test_the_page_has_the_trials_numbers(trial):
    usual, new = (trial.query(f"died == 0 and arm == {arm}") for arm in (0, 1))

    def adjusted(*by):
        means = new.groupby(list(by))["y"].mean().rename("mean")
        return usual.join(means, on=list(by))["mean"].mean() - usual["y"].mean()

    seen = new.groupby("weak")[["low", "y"]].mean()
    mix = np.column_stack([1 - seen["low"], seen["low"]])
    bridge = np.linalg.solve(mix, seen["y"])
    shares = np.linalg.solve(mix.T, [1 - usual["low"].mean(), usual["low"].mean()])
    wrong = new.groupby("low")["y"].mean().to_numpy()
    errors = shares @ (seen["y"] - mix @ wrong)

    groups = {"strong grip": new.query("weak == 0"), "weak grip": new.query("weak == 1")}
    phrases = [
        *(
            f"{name} {len(rows)} {rows['low'].mean():.0%} {rows['y'].mean():.4g}"
            for name, rows in (groups | {"Usual care": usual}).items()
        ),
        f"average {new['y'].mean():.4g}, against {usual['y'].mean():.4g}",
        f"an effect of {adjusted('low'):.1f}",
        f"as well gives {adjusted('low', 'weak'):.1f}",
        f"{bridge[0]:.4g} to a normal score and {bridge[1]:.4g} to a low one",
        f"That is {bridge[usual['low']].mean():.4g}, and the effect is {adjusted('frail'):.4g}",
        f"their mean is again {shares @ seen['y']:.4g}",
        f"{wrong[0]:.4g} and {wrong[1]:.4g} would answer {wrong[usual['low']].mean():.4g}",
        f"weighted errors of {errors:.4g}",
    ]
    page = " ".join((ROOT / "docs" / "assumptions.rst").read_text("utf-8").split())
    assert [phrase for phrase in phrases if phrase not in page] == []

    by_frailty = [bridge[rows["low"]].mean() for _, rows in new.groupby("frail")]
    assert by_frailty == pytest.approx([75, 45])
    assert shares == pytest.approx([7 / 8, 1 / 8])
    assert shares @ new.groupby("weak")["frail"].mean() == pytest.approx(usual["frail"].mean())


def test_every_formula_finds_the_effect(trial):
    model = ProxCSE.from_formula("y ~ arm | low | weak", trial, event="died", design="randomized")
    assert model.fit("linear").identification["estimate"].tolist() == pytest.approx([5] * 4)
