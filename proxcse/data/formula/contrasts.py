"""Reading hypotheses such as ``"psi_1 = psi_0"``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import patsy

from ...core.arrays import FloatArray


def parse_contrast(contrast: Any, names: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """Return R and q of the hypothesis ``R @ params = q``."""
    try:
        constraint = patsy.DesignInfo(list(names)).linear_constraint(contrast)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise ValueError(
            f"Cannot read the hypothesis {contrast!r} ({getattr(error, 'message', error)}). Write "
            f"it in terms of {', '.join(names)}, as in '{names[0]} = 0', or give a matrix with "
            f"{len(names)} columns."
        ) from None
    return constraint.coefs, constraint.constants.ravel()
