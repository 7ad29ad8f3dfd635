"""The authors' synthetic SWOG analysis, redone with their procedure, and its proxies' strength.

The file states no licence, so it is not in this project: put synthetic_swog.csv,
from github.com/qkrcks0218/PCSE, in the folder that PROXCSE_REFERENCE_DIR names.
"""

import os
from pathlib import Path

import pandas as pd

from proxcse import PaperPMMR, ProxCSE

from harness import Cell, main


def _model():
    data = pd.read_csv(Path(os.environ["PROXCSE_REFERENCE_DIR"]) / "synthetic_swog.csv")
    return ProxCSE.from_formula(
        "Y ~ A | W | Z | X01 + X02 + X03 + X04 | X1", data, "D", design="randomized"
    )


def swog_split(rng):
    """Fit one split; the report applies the median rule, so that a run can resume."""
    results = _model().fit(PaperPMMR.trial_analysis(), comparator=False, rng=rng)
    return {"cse": results.params["cse"], "se": results.bse["cse"]}


def report(cells):
    splits = cells[0].frame()
    cse = splits["cse"].median()
    se = (splits["se"] ** 2 + (splits["cse"] - cse) ** 2).median() ** 0.5
    return [
        {
            "source": "pmmr-paper",
            "cse": f"{cse:.3f}",
            "SE": f"{se:.3f}",
            "SD of splits": f"{splits['cse'].std():.2f}",
        },
        {"source": "authors", "cse": "-2.609", "SE": "2.294", "SD of splits": "1.16"},
    ]


def swog_strength(rng):
    """The default fit has no random step, so one replicate says all."""
    results = _model().fit(comparator=False)
    strength = results.diagnostics.proxy_strength.loc["h1"]
    lower, upper = results.conf_int(method="weak").loc["cse"]
    return {
        "first-stage F": strength["first_stage_f"],
        "cse": results.params["cse"],
        "SE": results.bse["cse"],
        "set's lower limit": lower,
        "set's upper limit": upper,
    }


def report_strength(cells):
    row = cells[0].frame().loc[0, "first-stage F":"set's upper limit"]
    return [row.map("{:.2f}".format).to_dict()]


TABLES = {
    "swog": ([Cell(swog_split, 100)], report),
    "swog_strength": ([Cell(swog_strength, 1)], report_strength),
}

if __name__ == "__main__":
    main(__file__)
