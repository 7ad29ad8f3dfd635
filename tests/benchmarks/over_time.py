"""from_visits: whole studies in which patients leave, and joint fits that were imputed apart."""

import numpy as np
import pandas as pd
import random_courses
from end_to_end import stopping_visits
from scipy.special import expit

from proxcse import ProxCSE, joint

from harness import Cell, accuracy, effect, main, mean_with_error
from random_trials import FIRST_SEALED, trial, truth

N_STUDIES = 40
N_IMPUTATIONS = 10
# The pull of a low score on leaving, and how far a bad course then falls at the last visit.
TRIALS = {"strong": (0.12, 0.0), "mild": (0.02, 0.0), "curved": (0.12, 1.5)}


def _covers(limits, value):
    return bool(limits[0] <= value <= limits[1])


def study_over_time(rng, seed):
    """Every visit of a random study in one call. A fit that is refused counts as a miss."""
    study = trial(seed, True)
    patients, visits, options = study.delivered(rng, *study.tidy_tables(rng))
    formula = f"{'good' if study.threshold else 'score'} ~ arm | score_0 | marker | age + stratum"
    formula += " + C(site)" * int(study.sites == "covariate") + " | lab" * bool(study.drift)
    try:
        over = ProxCSE.from_visits(
            formula,
            visits,
            patients=patients,
            at=study.days,
            window=study.window,
            treated="drug",
            control="placebo",
            a_d=("placebo", "drug")[study.a_d],
            design="observational" if study.allocation == "cohort" else "randomized",
            strata="stratum" if study.allocation in ("blocks", "unequal") else None,
            groups="site" if study.sites == "cluster" else None,
            weights="weight" if study.sampled else None,
            auxiliary=["score"] if study.threshold else None,
            **options,
        ).fit(n_imputations=N_IMPUTATIONS, comparator=False, rng=rng)
    except ValueError:
        return {"refused": True} | dict.fromkeys(["cse", "survival", "average", "band"], False)
    truths = pd.DataFrame([truth(seed, at, j, True) for j, at in enumerate(study.days)], list(over))
    band, last = over.conf_int(simultaneous=True), over[study.at]
    row = {"refused": False, "band": truths["cse"].between(band[0], band[1]).all()}
    row["average"] = _covers(over.average().conf_int(), truths["cse"].mean())
    for name in ("cse", "survival"):
        by_time = [_covers(over[at].conf_int().loc[name], truths.loc[at, name]) for at in over]
        error = (last.params[name] - truths[name].iloc[-1]) / last.bse[name]
        row |= {name: np.mean(by_time), f"{name} z": error}
    return row


def report_studies(cells):
    frames = [cell.frame() for cell in cells]
    fits = pd.concat(frames)
    return [
        {
            "interval": label,
            "coverage": mean_with_error(fits[name]),
            "worst study": f"{min(frame[name].mean() for frame in frames):.2f}",
            "last time's mean error, in SEs": mean_with_error(fits[f"{name} z"], 2, "+")
            if f"{name} z" in fits
            else "",
            "refused": int(fits["refused"].sum()),
        }
        for name, label in {
            "cse": "cse at each time",
            "survival": "survival at each time",
            "average": "the average of cse",
            "band": "the simultaneous band",
        }.items()
    ]


def mixed_trial(rng, seed):
    """A trial of ``random_courses``, beside its twin that loses nobody."""
    trial = random_courses.courses(seed)
    try:
        lossy, whole = (
            ProxCSE.from_visits(visits=visits, patients=patients, **trial.options()).fit(
                n_imputations=N_IMPUTATIONS, comparator=False, rng=rng
            )[random_courses.DAYS]
            for visits, patients in trial.draw(rng)
        )
    except ValueError:
        return {"refused": True, "covered": False}
    moved = lossy.params - whole.params
    return effect(lossy, trial.truth) | {
        "refused": False,
        "moved": moved["cse"],
        "survival moved": moved["survival"],
        "twin covered": effect(whole, trial.truth)["covered"],
    }


def report_mixed(cells):
    """A refused fit counts as a miss. The bias is in each trial's own SD."""
    groups = {}
    for cell in cells:
        trial = random_courses.courses(cell.settings["seed"])
        kinds = [
            (0, "all"),
            (1, trial.kind),
            (2, "100 to 300 patients" if trial.n < 300 else "300 to 1,000 patients"),
            (3, "2 to 7 visits" if trial.n_visits < 8 else "8 to 30 visits"),
            *[(4, "some leavers jump to reference")] * bool(trial.toxicity),
        ]
        for kind in kinds:
            groups.setdefault(kind, []).append(cell.frame())

    def largest_bias(frames, name):
        return f"{max(abs(each[name].mean()) / each['error'].std() for each in frames):.2f}"

    return [
        {
            "trials": kind,
            "number": len(frames),
            "coverage": mean_with_error(fits["covered"]),
            "if nobody leaves": f"{fits['twin covered'].mean():.3f}",
            "largest bias": largest_bias(frames, "error"),
            "largest from imputing": largest_bias(frames, "moved"),
            "survival's bias": mean_with_error(fits["survival moved"], 4, "+"),
            "refused": int(fits["refused"].sum()),
        }
        for (_, kind), frames in sorted(groups.items())
        for fits in [pd.concat(frames)]
    ]


def leaving_trial(rng, kind):
    patients, visits = stopping_visits(rng, *TRIALS[kind], leave=True)
    names = {"id": "id", "time": "day", "followup": "end", "status": "died"}
    model = ProxCSE.from_visits(
        "qol ~ arm | qol_0 | z",
        visits,
        patients=patients,
        at=365,
        window=30,
        design="randomized",
        **names,
    )
    return effect(model.fit(comparator=False, rng=rng)[365], 3.0)


def imputed_apart(rng, gaps):
    """Three outcomes with an effect of one. 40% of survivors lack each."""
    n = 600
    hidden, course, w, z = rng.standard_normal((4, n))
    arm = rng.integers(2, size=n)
    data = pd.DataFrame({"A": arm, "W": hidden + 0.7 * w, "Z": hidden + 0.7 * z})
    data["D"] = rng.random(n) < expit(hidden * (1 - 0.8 * arm) - 1.2)
    chance = rng.random((1 if gaps == "the same rows" else 3, n))
    lacking = data["D"].to_numpy() | (chance < expit(data["W"].to_numpy() / 2 - 0.4))
    outcomes = np.where(lacking, np.nan, arm + hidden + course + 0.6 * rng.standard_normal((3, n)))
    fits = [
        ProxCSE.from_formula(
            "Y ~ A | W | Z", data.assign(Y=y), "D", design="randomized", missing="impute"
        ).fit("linear", comparator=False, n_imputations=N_IMPUTATIONS, rng=rng)
        for y in outcomes
    ]
    test = joint(fits).t_test(np.array([[1 / 3, 1 / 3, 1 / 3], [1, -1, 0]]))
    errors, (lower, upper) = test.effect - [1, 0], test.conf_int().T
    covered = (lower <= [1, 0]) & (upper >= [1, 0])
    return {
        f"{name} {key}": values[j]
        for j, name in enumerate(["average", "difference"])
        for key, values in {"error": errors, "se": test.sd, "covered": covered}.items()
    }


def report_apart(cells):
    return [
        cell.settings
        | {"contrast": name}
        | accuracy(cell.frame().filter(like=name).rename(columns=lambda key: key.split()[1]))
        for cell in cells
        for name in ("average", "difference")
    ]


TABLES = {
    "over_time": (
        [Cell(study_over_time, 30, {"seed": FIRST_SEALED + 100 + k}) for k in range(N_STUDIES)],
        report_studies,
    ),
    "outcome_kinds": (
        [Cell(mixed_trial, 50, {"seed": random_courses.FIRST_SEALED + k}) for k in range(42)],
        report_mixed,
    ),
    "leaving": (
        [Cell(leaving_trial, 300, {"kind": kind}) for kind in TRIALS],
        lambda cells: [cell.settings | accuracy(cell.frame()) for cell in cells],
    ),
    "imputed_apart": (
        [Cell(imputed_apart, 400, {"gaps": gaps}) for gaps in ("the same rows", "other rows")],
        report_apart,
    ),
}

if __name__ == "__main__":
    main(__file__)
