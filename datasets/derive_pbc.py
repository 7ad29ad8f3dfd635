"""Derive the PBC files that the package ships. Run: python datasets/derive_pbc.py"""

from pathlib import Path

import pandas as pd

from proxcse import landmark

HERE = Path(__file__).resolve().parent
SHIPPED = HERE.parent / "proxcse" / "datasets"


def visits() -> pd.DataFrame:
    """Return the source's visit rows, with labels in place of codes."""
    source = pd.read_csv(HERE / "pbcseq.csv")
    labelled = source.assign(
        arm=source["trt"].map({0: "placebo", 1: "penicillamine"}),
        status=source["status"].map({0: "censored", 1: "transplant", 2: "dead"}),
        age=source["age"].round(2),
    )
    return labelled[
        ["id", "day", "futime", "status", "arm", "age", "sex", "edema", "bili", "ast", "albumin"]
    ]


def patients() -> pd.DataFrame:
    """Return one row per patient at three years."""
    return landmark(
        visits(),
        id="id",
        time="day",
        followup="futime",
        status="status",
        event_values=["transplant", "dead"],
        at=1096,
        window=183,
        outcome="bili",
        baseline=["arm", "age", "sex", "edema", "bili", "ast", "albumin"],
    )


if __name__ == "__main__":
    visits().to_csv(SHIPPED / "pbc_visits.csv", index=False, float_format="%g", lineterminator="\n")
    patients().to_csv(SHIPPED / "pbc.csv", float_format="%g", lineterminator="\n")
