"""From a study's own tables, through landmark and the formula, to an interval."""

import re
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE, landmark

from harness import Cell, accuracy, effect, main, mean_with_error
from random_trials import FIRST_SEALED, trial, truth

N_STUDIES = 40
N_IMPUTATIONS = 5
PULLS = {"strong": 0.12, "mild": 0.02}
PARAMETERS = ("cse", "psi_1", "psi_0", "survival")


def _question(study, age):
    """Return the options of landmark that do not depend on the tables' form."""
    return {
        "at": study.at,
        "window": study.window,
        "outcome": "score",
        "baseline": ["arm", "site", "stratum", "age", "marker", "score"],
        "history": ["lab"] if study.drift else [],
        "history_times": [study.days[-2]] if study.names_the_lab_visit else None,
        "censoring": f"arm + {age}" if study.loss and study.loss_by_age else "arm",
    }


def _as_the_manual_says(study, rng, patients, visits):
    patients, visits, options = study.delivered(rng, patients, visits)
    age = "age.fillna(age.mean()) + age.isna()" if study.gaps["age"] else "age"
    options |= _question(study, age) | {"patients": patients, "earlier": study.days[:-1]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = landmark(visits, **options)
    texts = " ".join(str(each.message) for each in caught)
    if advice := re.search(r"pass at=(\d+), window=\((\d+), (\d+)\)", texts):
        at, *window = map(int, advice.groups())
        options |= {"at": at, "window": tuple(window)}
        table = landmark(visits, **options)
    auxiliary = [f"score_at_{day}" for day in study.days[:-1]]
    return table, {"auxiliary": auxiliary, "control": "placebo"}, options["at"]


def whole_study(rng, seed):
    """A fit that is refused counts as a miss."""
    study = trial(seed)
    tables = study.tidy_tables(rng)
    formula = "score ~ arm | score_0 | marker | age + stratum"
    formula += " + C(site)" * int(study.sites == "covariate") + " | lab_1" * bool(study.drift)
    try:
        table, options, at = _as_the_manual_says(study, rng, *tables)
        results = ProxCSE.from_formula(
            formula,
            table,
            "event",
            treated="drug",
            design="randomized" if study.allocation in ("simple", "blocks") else "observational",
            groups="site" if study.sites == "cluster" else None,
            weights="weight",
            missing="impute",
            **options,
        ).fit(n_imputations=N_IMPUTATIONS, comparator=False, rng=rng)
    except ValueError:
        return {"refused": True} | {f"{name} covered": False for name in PARAMETERS}
    limits, row = results.conf_int(), {"refused": False}
    for name, value in truth(seed, at).items():
        row[f"{name} covered"] = limits.loc[name, 0] <= value <= limits.loc[name, 1]
        row[f"{name} z"] = (results.params[name] - value) / results.bse[name]
    return row


def report_studies(cells):
    frames = [cell.frame() for cell in cells]
    fits = pd.concat(frames)
    return [
        {
            "parameter": name,
            "coverage": mean_with_error(fits[f"{name} covered"]),
            "worst study": f"{min(frame[f'{name} covered'].mean() for frame in frames):.2f}",
            "mean error, in SEs": mean_with_error(fits[f"{name} z"], 2, "+"),
            "refused": int(fits["refused"].sum()),
        }
        for name in PARAMETERS
    ]


def stopping_visits(rng, pull, fall=0.0, leave=False):
    """A trial of 800 whose effect is 3. Treated patients with a low score tend to stop.

    Each point less adds ``pull`` to the log odds of that. If they ``leave``, their follow-up
    ends a month later; otherwise only their forms stop. In both arms, a bad course may ``fall``
    further at the last visit, by this multiple of its shortfall.
    """
    n = 800
    hidden, course = rng.standard_normal((2, n))
    arm = rng.integers(2, size=n)
    end = np.minimum(np.ceil(rng.exponential(900 * np.exp(0.3 * arm - 0.6 * hidden))) + 1, 730)
    patients = {"id": np.arange(n), "arm": arm, "end": end, "died": end < 730}
    patients["z"] = hidden + 0.5 * rng.standard_normal(n)
    rows = [{"id": np.arange(n), "day": 0, "qol": 50 + 8 * hidden + 4 * rng.standard_normal(n)}]
    active = np.ones(n, dtype=bool)
    for day in (90, 180, 365):
        score = 55 + 8 * hidden + 3 * arm + 7 * course + 3 * rng.standard_normal(n)
        score -= fall * (day == 365) * np.maximum(-7 * course - 3, 0)
        seen = active & (day <= end)
        rows.append({"id": np.flatnonzero(seen), "day": day, "qol": score[seen]})
        active &= rng.random(n) > expit(-2 - pull * arm * (score - 58))
        if leave:
            lost = ~active & (end > day + 30)
            end[lost], patients["died"][lost] = day + 30, False
    return patients, pd.concat(map(pd.DataFrame, rows))


def _stopping_trial(rng, pull, leave=False):
    patients, visits = stopping_visits(rng, pull, leave=leave)
    names = {"id": "id", "time": "day", "followup": "end", "status": "died", "outcome": "qol"}
    return landmark(
        visits,
        patients=patients,
        **names,
        at=365,
        window=30,
        baseline=["arm", "qol", "z"],
        earlier=[90, 180],
        censoring="arm" if leave else None,
    )


def bad_visit(rng, imputed_from):
    table = _stopping_trial(rng, PULLS["strong"])
    model = ProxCSE.from_formula(
        "qol ~ arm | qol_0 | z",
        table,
        "event",
        design="randomized",
        missing="impute",
        auxiliary=["qol_at_90", "qol_at_180"] if imputed_from == "earlier visits" else None,
    )
    return effect(model.fit(n_imputations=N_IMPUTATIONS, comparator=False, rng=rng), 3.0)


def leavers(rng, dependence):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = _stopping_trial(rng, PULLS[dependence], leave=True)
    model = ProxCSE.from_formula(
        "qol ~ arm | qol_0 | z", table, "event", design="randomized", weights="weight"
    )
    noticed = any(getattr(each.message, "code", None) == "leavers" for each in caught)
    return effect(model.fit(comparator=False), 3.0) | {"noticed": noticed}


def report_leavers(cells):
    return [
        cell.settings | accuracy(frame) | {"warned": f"{frame['noticed'].mean():.2f}"}
        for cell in cells
        for frame in [cell.frame()]
    ]


TABLES = {
    "end_to_end": (
        [Cell(whole_study, 40, {"seed": FIRST_SEALED + k}) for k in range(N_STUDIES)],
        report_studies,
    ),
    "dropout": (
        [
            Cell(bad_visit, count, {"imputed_from": source}, paired=("imputed_from",))
            for source, count in (("baseline", 100), ("earlier visits", 400))
        ],
        lambda cells: [
            {"imputed from": cell.settings["imputed_from"]} | accuracy(cell.frame())
            for cell in cells
        ],
    ),
    "leavers": ([Cell(leavers, 200, {"dependence": name}) for name in PULLS], report_leavers),
}

if __name__ == "__main__":
    main(__file__)
