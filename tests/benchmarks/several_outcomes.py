"""The main table: trials with three correlated outcomes at three visits, and leavers."""

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.stats.multitest import multipletests

from proxcse import ProxCSE

from harness import Cell, main, mean_with_error

DAYS = [90, 180, 365]
TABLES_READ = {"id": "id", "time": "day", "followup": "end", "status": "died", "window": 30}
FORMULAS = {
    "score": "score ~ arm | score_0 | grip | age",
    "responder": "I(fatigue < 0) ~ arm | fatigue_0 | grip | age",
    "marker": "np.log(marker) ~ arm | np.log(marker_0) | walk | age + sex",
}
ROWS = [f"{name} at {day}" for name in FORMULAS for day in DAYS]


def three_outcomes(rng, n, effects=(0, 0, 0), confounding=0.0):
    """Return the patients and visits of a study whose other settings are drawn too.

    The treatment acts on survival, and adds ``effects`` to the three outcomes' underlying scales.
    Patients leave after a bad first or second outcome, miss whole visits, and skip single items.
    """
    hidden, age = rng.standard_normal((2, n))
    arm = 1 * (rng.random(n) < expit(confounding * hidden))
    rate = rng.uniform(0.1, 0.4) * np.exp(
        -rng.uniform(0.3, 0.7) * hidden - rng.uniform(0, 0.5) * arm
    )
    death = np.ceil(365 * rng.exponential(1 / rate))
    end = np.minimum(death, 400)
    patients = pd.DataFrame(
        {"id": range(n), "arm": arm, "age": age, "sex": rng.integers(2, size=n)}
    )
    patients[["grip", "walk"]] = hidden[:, None] + rng.uniform(0.5, 0.8) * rng.standard_normal(
        (n, 2)
    )

    shared, memory = rng.uniform([0.3, 0.4], [0.8, 0.9])
    leaving, pull = rng.uniform([-3, 0], [-1.8, 0.8], (2, 2)).T

    def correlated():
        return shared**0.5 * rng.standard_normal(n) + (1 - shared) ** 0.5 * rng.standard_normal(
            (3, n)
        )

    def visit(day, values, rows):
        measured = {
            "score": 50 + 10 * values[0],
            "fatigue": -values[1],
            "marker": np.exp(values[2] / 2),
        }
        frame = pd.DataFrame(measured).mask(rng.random((n, 3)) < 0.04)
        return frame.assign(id=range(n), day=day)[rows]

    visits, course = [visit(0, hidden + 0.6 * correlated(), np.ones(n, dtype=bool))], correlated()
    for day in DAYS:
        course = memory * course + (1 - memory**2) ** 0.5 * correlated()
        values = hidden + 0.2 * age + 0.8 * course + np.outer(effects, arm)
        when = day + rng.integers(-14, 15, n)
        visits.append(visit(when, values, (when <= end) & (rng.random(n) > 0.05)))
        # Only what was recorded decides, so that leaving is at random.
        seen = visits[-1].set_index("id").reindex(range(n))
        badness = (seen["fatigue"].fillna(0) + (5 - seen["score"] / 10).fillna(0)).to_numpy() / 2
        leaves = rng.random(n) < expit(leaving[arm] + pull[arm] * badness)
        end = np.where(leaves & (day < DAYS[-1]), np.minimum(end, day + 40), end)
    return patients.assign(end=end, died=end == death), pd.concat(visits)


def main_table(rng, effect):
    """A trial of 150 to 600. Any effect is on the first two outcomes, in units of about one SE."""
    n = round(np.exp(rng.uniform(np.log(150), np.log(600))))
    size = effect * 2.3 / n**0.5
    patients, visits = three_outcomes(rng, n, (size, 1.4 * size, 0))
    model = ProxCSE.from_visits(
        FORMULAS, visits, patients=patients, at=DAYS, design="randomized", **TABLES_READ
    )
    frame = model.fit(comparator=False, rng=rng).summary_frame()
    is_true = np.repeat([effect, effect, 0], len(DAYS)) != 0
    rejected = {
        "max-t": frame["adjusted_pvalue"].to_numpy() <= 0.05,
        "Holm": multipletests(frame["pvalue"], method="holm")[0],
        "unadjusted": frame["pvalue"].to_numpy() <= 0.05,
    }
    row = dict((frame["lower"] <= 0) & (frame["upper"] >= 0))
    for method, rows in rejected.items():
        row |= {f"{method} false": rows[~is_true].any(), f"{method} true": rows[is_true].sum()}
    return row


def report_rejections(cells):
    without, with_effects = (cell.frame() for cell in cells)
    return [
        {
            "p-values": method,
            "any rejected, with no effect": mean_with_error(without[f"{method} false"]),
            "any false, with six effects": mean_with_error(with_effects[f"{method} false"]),
            "true effects found, of six": mean_with_error(with_effects[f"{method} true"], 2),
            "more than Holm": mean_with_error(
                with_effects[f"{method} true"] - with_effects["Holm true"], 2, "+"
            ),
        }
        for method in ("max-t", "Holm", "unadjusted")
    ]


def report_rows(cells):
    """The second 300 trials were added because one row of the first 300 covered under 93%."""
    trials = cells[0].frame()
    parts = {"first 300": trials[:300], "second 300": trials[300:], "coverage": trials}
    return [
        {"row": row} | {name: mean_with_error(own[row]) for name, own in parts.items()}
        for row in ROWS
    ]


def together_and_alone(rng, n):
    """The score in a small trial without effects, imputed with the other outcomes and alone."""
    patients, visits = three_outcomes(rng, n)
    row = {"patients": n}
    for way, formulas in {"together": FORMULAS, "alone": FORMULAS["score"]}.items():
        try:
            model = ProxCSE.from_visits(
                formulas, visits, patients=patients, at=DAYS, design="randomized", **TABLES_READ
            )
            last = model.fit(comparator=False, rng=rng).summary_frame().iloc[len(DAYS) - 1]
        except ValueError:
            last = {"lower": np.nan, "upper": np.nan}
        row |= {f"{way} lower": last["lower"], f"{way} upper": last["upper"]}
    return row


def report_small_trials(cells):
    rows = []
    for trials in (cell.frame() for cell in cells):
        row, widths = {"patients": int(trials["patients"].iloc[0])}, {}
        for way in ("together", "alone"):
            lower, upper = trials[f"{way} lower"], trials[f"{way} upper"]
            widths[way] = upper - lower
            row[f"refused {way}"] = f"{lower.isna().mean():.2f}"
            row[f"coverage {way}"] = mean_with_error(((lower <= 0) & (upper >= 0))[lower.notna()])
        # The median, since weak proxies can leave an interval without bounds.
        ratio = (widths["together"] / widths["alone"]).median()
        rows.append(row | {"median ratio of widths": f"{ratio:.2f}"})
    return rows


NO_EFFECT = Cell(main_table, 600, {"effect": 0})
TABLES = {
    "main_table_tests": ([NO_EFFECT, Cell(main_table, 100, {"effect": 2.5})], report_rejections),
    "main_table_rows": ([NO_EFFECT], report_rows),
    "main_table_small": (
        [Cell(together_and_alone, 150, {"n": n}) for n in (400, 200, 100, 60)],
        report_small_trials,
    ),
}

if __name__ == "__main__":
    main(__file__)
