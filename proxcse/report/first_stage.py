"""The table of each W's regression on the Z."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.bridges import bridges_to_fit
from ..core.records import Analysis, FirstStage
from ..inference.bridge_coefficients import pooled_with_errors
from ..inference.pooling import pool_f


def first_stage_frame(analysis: Analysis) -> pd.DataFrame:
    """Return a row for each outcome bridge, column of W and column of Z."""
    if not analysis.method.proximal:
        raise ValueError(
            "The comparator takes W and Z as ordinary covariates, so it has no first stage. Use"
            " that of the proximal results."
        )
    analysis.require("first_stage")
    proxies = [fit.proxies for fit in analysis.fits if fit.proxies]
    transformed = {name for each in proxies for name in each.transformed}
    frames = {}
    for bridge in bridges_to_fit(analysis.study.randomized):
        if not bridge.is_weight:
            frame = _pooled([each.first_stages[bridge.rows] for each in proxies])
            frame["n"] = round(np.mean([each.strength[bridge.name]["n"] for each in proxies]))
            frame["transformed"] = [not transformed.isdisjoint(pair) for pair in frame.index]
            frames[bridge.name] = frame
    return pd.concat(frames, names=["bridge"])


def _pooled(stages: list[FirstStage]) -> pd.DataFrame:
    first = stages[0]
    if any((each.w, each.z) != (first.w, first.z) for each in stages):
        raise ValueError(
            "The pooled fits differ in their columns of W or Z, so they have no common first stage."
            " Give each factor the same levels in every imputation."
        )
    estimates, errors = pooled_with_errors(
        np.array([each.slopes.ravel() for each in stages]),
        np.array([each.variances.ravel() for each in stages]),
    )
    df = float(np.mean([each.df for each in stages]))
    f = [pool_f(own, df) for own in zip(*(each.f for each in stages), strict=True)]
    return pd.DataFrame(
        {"estimate": estimates, "se": errors, "f": np.repeat(f, len(first.z))},
        pd.MultiIndex.from_product([first.w, first.z], names=["W", "Z"]),
    )
