"""What a trial gains from its balance and strata, and how the bounds and subgroups cover."""

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE, datasets
from proxcse.data.allocation import weighted_by

from harness import FORMULA, Cell, effect, main, mean_with_error
from random_designs import FIRST_SEALED, design

FIT = {"comparator": False, "n_imputations": 5}


def _covers(limits, truth):
    return limits[0] <= truth <= limits[1]


def _mse_ratio(errors, others):
    return (errors**2).mean() / (others**2).mean()


def designed_trial(rng, seed, adjusted):
    """Without the adjustment, a trial with unequal strata must be fitted as observational."""
    drawn = design(seed)
    data = drawn.draw(rng)
    options = {"design": "randomized", "strata": drawn.strata}
    if not adjusted:
        options = {"design": "observational" if drawn.scheme == "unequal strata" else "randomized"}
    try:
        model = ProxCSE.from_formula(drawn.formula, data, "D", **options, **drawn.options)
        results = model.fit(adjust=adjusted, **FIT)
    except ValueError:
        return {"refused": True}
    row = {"refused": False, **effect(results, drawn.truths["cse"])}
    if not adjusted:
        return row
    others = results.other_estimands[["lower", "upper"]]
    limits = results.bounds().conf_int()
    return row | {
        "weighted": bool(weighted_by(model._data.study.allocation)),
        "survival": _covers(
            others.loc["survival_effect"].tolist(), drawn.truths["survival_effect"]
        ),
        "bounds": _covers(limits, drawn.truths["sace"]),
    }


def kinds_of(drawn):
    """Name every kind of trial that this one belongs to."""
    size = "100 to 300" if drawn.n < 300 else "300 to 1,000" if drawn.n < 1000 else "1,000 to 3,000"
    dying = "nobody" if not drawn.dying else "under 30%" if drawn.dying < 0.3 else "30% to 60%"
    scheme = {
        "simple": "simple randomization",
        "blocks": "permuted blocks",
        "unequal strata": "strata with unequal allocation",
        "whole sites": "whole sites randomized",
    }
    loss = {
        "none": "nobody lost",
        "dropped": "outcomes lost by the hidden cause",
        "censored": "censored rows dropped",
        "weighted": "censoring weights",
        "left out": "a per-protocol subset",
        "imputed": "outcomes imputed",
        "baseline gaps": "baseline gaps",
    }
    return [
        (0, "all"),
        (1, f"{size} patients"),
        (2, f"{dying} dying"),
        (3, scheme.get(drawn.scheme, drawn.scheme)),
        *[(4, "sites with both arms")] * (drawn.has_sites and drawn.scheme != "whole sites"),
        *[(4, "unequal arms")] * bool(drawn.chance != 0.5 and drawn.scheme != "unequal strata"),
        (5, loss[drawn.loss]),
    ]


def _paired(cells):
    """Return each trial's fits with and without the adjustment, where neither was refused."""
    for on, off in zip(cells[::2], cells[1::2], strict=True):
        both = on.frame().join(off.frame().add_suffix(" without"))
        yield design(on.settings["seed"]), both[(both["refused"] + both["refused without"]) == 0]


def _by_kind(cells):
    by_kind = {}
    for drawn, frame in _paired(cells):
        ratio = _mse_ratio(frame["error"], frame["error without"])
        for kind in kinds_of(drawn):
            by_kind.setdefault(kind, []).append((ratio, frame))
    for (_, kind), found in sorted(by_kind.items()):
        yield kind, np.log([ratio for ratio, _ in found]), pd.concat(each for _, each in found)


def gains(cells):
    return [
        {
            "trials": kind,
            "number": len(logs),
            "MSE ratio": f"{np.exp(logs.mean()):.2f}",
            "coverage": f"{frame['covered'].mean():.3f}",
            "coverage without": f"{frame['covered without'].mean():.3f}",
        }
        for kind, logs, frame in _by_kind(cells)
    ]


def other_coverage(cells):
    """Trimming takes the lost to be like the rest, so the bounds count only where that holds."""
    frames = dict(_paired(cells))
    sound = [
        f for drawn, f in frames.items() if drawn.loss not in ("dropped", "censored", "left out")
    ]
    everything = pd.concat(frames.values())
    refused = pd.concat(cell.frame() for cell in cells[::2])["refused"]
    shares = {
        "the bounds' interval covers": pd.concat(sound)["bounds"],
        "the effect on survival is covered": pd.concat(sound)["survival"],
        "warned of unbalanced arms": everything["baseline imbalance"],
        "weighted for the allocation": everything["weighted"],
        "warned of no overlap": everything["unsupported region"],
        "refused": refused,
    }
    return [
        {"fits in which": name, "share": mean_with_error(each)} for name, each in shares.items()
    ]


def _trial(rng, n, dying, rescued=0.0, z_slope=1.0, y_noise=0.7, binary=False):
    """The frailest die, and treatment rescues a share of all. Its effect on the outcome is 0.5."""
    u, x, *noise = rng.standard_normal((5, n))
    arm = rng.integers(2, size=n)
    dead = np.argsort(np.argsort(u)) < n * (dying - rescued * arm)
    y = u + 0.5 * x + y_noise * noise[0] + (0 if binary else 0.5 * arm)
    columns = {"Y": np.where(dead, np.nan, y > 0 if binary else y), "A": arm, "D": dead, "X": x}
    return pd.DataFrame(columns | {"W": u + 0.3 * x + 0.8 * noise[1], "Z": z_slope * u + noise[2]})


def at_the_edge(rng, n, dying, rescued, y_noise, binary=False):
    """The rescued have the lowest outcomes, so without noise the effect is at its upper bound."""
    data = _trial(rng, n, dying, rescued, z_slope=0.0, y_noise=y_noise, binary=binary)
    if not y_noise:
        # Nothing at baseline may see more of the outcome than the trimming does.
        data["Y"] = data["Y"] if binary else data["Y"] - 0.5 * data["X"]
        data["W"] = rng.standard_normal(n)
    results = ProxCSE.from_formula("Y ~ A | W | Z | X", data, "D", design="randomized").fit(**FIT)
    limits, plain = results.bounds().conf_int(), results.other_estimands
    width = plain.loc["sace_upper", "upper"] - plain.loc["sace_lower", "lower"]
    return {"covered": _covers(limits, 0.0 if binary else 0.5), "width": np.ptp(limits) / width}


def bounds_table(cells):
    return [
        {
            **{
                key: cell.settings.get(key, False)
                for key in ("n", "dying", "rescued", "y_noise", "binary")
            },
            "coverage": mean_with_error(cell.frame()["covered"]),
            "width over plain limits": f"{cell.frame()['width'].median():.2f}",
        }
        for cell in cells
    ]


def noise_for_z(rng, n):
    data = _trial(rng, n, dying=0.0, z_slope=0.0)
    results = ProxCSE.from_formula("Y ~ A | W | Z | X", data, "D", design="randomized").fit(**FIT)
    x = np.column_stack([np.ones(n), data[["A", "W", "Z", "X"]]])
    return effect(results, 0.5) | {"ancova": np.linalg.lstsq(x, data["Y"], rcond=None)[0][1] - 0.5}


def against_ancova(cells):
    return [
        {
            "n": cell.settings["n"],
            "MSE over ANCOVA's": f"{_mse_ratio(frame['error'], frame['ancova']):.3f}",
            "coverage": mean_with_error(frame["covered"]),
            "warned": mean_with_error(frame["warned"]),
        }
        for cell in cells
        for frame in [cell.frame()]
    ]


def removed_beforehand(rng, n, in_the_table):
    """About 12% leave: the frail from the treated arm, and the fit from the control arm."""
    u, x, *noise = rng.standard_normal((5, n))
    arm = rng.integers(2, size=n)
    dead = rng.random(n) > expit(1.5 + u + 0.5 * arm)
    y = np.where(dead, np.nan, 0.5 * arm + u + 0.5 * x + 0.7 * noise[0])
    data = pd.DataFrame(
        {"Y": y, "A": arm, "D": dead, "X": x, "W": u + 0.8 * noise[1], "Z": u + noise[2]}
    )
    stayed = rng.random(n) > expit(-2.4 + (1 - 2 * arm) * u)
    table, subset = (data, stayed) if in_the_table else (data[stayed], None)
    model = ProxCSE.from_formula(
        "Y ~ A | W | Z | X", table, "D", design="randomized", subset=subset
    )
    return effect(model.fit(**FIT), 0.5)


def removal_table(cells):
    return [
        {
            **cell.settings,
            "bias over SD": f"{frame['error'].mean() / frame['error'].std():+.2f}",
            "coverage": mean_with_error(frame["covered"]),
            "warned of unbalanced arms": mean_with_error(frame["baseline imbalance"]),
        }
        for cell in cells
        for frame in [cell.frame()]
    ]


def subgroups(rng, scenario, design, n):
    """Sex is unrelated to everything, so each of its levels has the overall effect."""
    data = datasets.simulate(n, design, scenario, rng=rng).assign(sex=1 * (rng.random(n) < 0.3))
    results = ProxCSE.from_formula(f"{FORMULA} + sex", data, "D", design=design).fit(**FIT)
    frame, truth = results.effect_by("sex").summary_frame(), data.attrs["truth"]["cse"]
    covered = (frame["lower"] <= truth) & (truth <= frame["upper"])
    return {"larger": covered.iloc[0], "smaller": covered.iloc[1]}


def subgroup_table(cells):
    return [
        cell.settings
        | {f"{key} covers": mean_with_error(cell.frame()[key]) for key in ("larger", "smaller")}
        for cell in cells
    ]


SEALED = [
    Cell(designed_trial, 15, {"seed": seed, "adjusted": adjusted}, paired=("adjusted",))
    for seed in range(FIRST_SEALED, FIRST_SEALED + 160)
    for adjusted in (True, False)
]
EDGES = [
    *(
        {"n": n, "dying": dying, "rescued": rescued, "y_noise": 0.0}
        for n in (150, 1000)
        for dying, rescued in ((0.3, 0.0), (0.3, 0.03), (0.3, 0.15), (0.6, 0.3))
    ),
    {"n": 400, "dying": 0.3, "rescued": 0.1, "y_noise": 0.7},
    {"n": 400, "dying": 0.3, "rescued": 0.1, "y_noise": 0.0, "binary": True},
]
TABLES = {
    "adjustment": (SEALED, gains),
    "adjustment_others": (SEALED, other_coverage),
    "adjustment_ancova": ([Cell(noise_for_z, 1000, {"n": n}) for n in (100, 400)], against_ancova),
    "removed": (
        [
            Cell(removed_beforehand, 400, {"n": n, "in_the_table": kept}, paired=("in_the_table",))
            for n in (400, 2000)
            for kept in (True, False)
        ],
        removal_table,
    ),
    "bounds": ([Cell(at_the_edge, 1000, each) for each in EDGES], bounds_table),
    "subgroups": (
        [
            Cell(subgroups, 400, {"scenario": scenario, "design": design, "n": n})
            for scenario, n in (("paper", 300), ("strong", 600), ("curved", 1000))
            for design in ("randomized", "observational")
        ],
        subgroup_table,
    ),
}

if __name__ == "__main__":
    main(__file__)
