"""Preparing one table, whose gaps are imputed unless that cannot be done."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..core.caveats import Caveat, verbatim
from ..data.formula.roles import Roles
from ..data.prepare import Prepared, prepare
from ..exceptions import MissingDataWarning
from .one_table import check_observed

_UNUSABLE = "An incomplete row also holds a value that the model cannot use."


def prepare_table(roles: Roles, *, missing: str, **options: Any) -> Prepared:
    """Return the data. If only their complete rows can be analysed, say why and take those.

    A variable may be observed too seldom to learn from, or a row with a gap may hold a value that
    the formula cannot take. Whoever passes ``auxiliary=`` wants nothing but imputation, and gets
    the error.
    """
    data = None
    try:
        data = prepare(roles, missing=missing, **options)
        if data.incomplete is not None:
            check_observed(data.incomplete, data.sample, data.study)
        return data
    except ValueError as obstacle:
        if missing != "impute" or options["auxiliary"] is not None:
            raise
        # An error about a cell may quote it, so only the console gets that.
        cause, who = (verbatim(obstacle), "") if data else (_UNUSABLE, verbatim(obstacle))
        try:
            data = prepare(roles, missing="drop", **options)
        except ValueError:
            raise obstacle from None
    caveat = Caveat(
        "not imputed",
        f"Rows were dropped, since the missing values cannot be imputed. {cause}",
        "The missing values could not be imputed.",
        who,
    )
    return replace(
        data,
        study=data.study.with_caveats([caveat]),
        warnings=(*data.warnings, (MissingDataWarning, caveat)),
    )
