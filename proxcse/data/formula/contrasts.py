"""Reading hypotheses such as ``"psi_1 = psi_0"``, or ``"24 = 8"`` of effects named by times."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import patsy

from ...core.arrays import FloatArray

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def parse_contrast(contrast: Any, names: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """Return R and q of the hypothesis ``R @ params = q``."""
    try:
        constraint = patsy.DesignInfo(list(names)).linear_constraint(contrast)
    except (patsy.PatsyError, ValueError, TypeError, ArithmeticError) as error:
        raise ValueError(
            f"Cannot read the hypothesis {contrast!r} ({getattr(error, 'message', error)}). Write "
            f"it in terms of {', '.join(names)}, as in '{names[0]} = 0', or give a matrix with "
            f"{len(names)} columns."
        ) from None
    return constraint.coefs, constraint.constants.ravel()


def parse_effects(contrast: Any, names: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """Return R and q of a hypothesis about several effects, whose names may be numbers.

    ``cse[24]`` is always an effect, and in a hypothesis that has that form, a bare number is
    always a number. In any other, a bare 24 is the effect of that name, unless that is ambiguous.
    """
    texts = [contrast] if isinstance(contrast, str) else contrast
    is_text = isinstance(texts, list) and all(isinstance(each, str) for each in texts)
    if not (is_text and texts):
        return parse_contrast(contrast, names)
    reader = _Reader(names)
    text = ", ".join(texts)
    if not reader.numbered and "cse[" not in text:
        return parse_contrast(contrast, names)
    pieces = reader.token.split(text)
    if any(piece in reader.spelt for piece in pieces):
        return reader.parsed(pieces, [])
    equations: list[list[str]] = [[]]
    for piece in pieces:
        if piece == ",":
            equations.append([])
        else:
            equations[-1].append(piece)
    matrices, constants = zip(*map(reader.bare, equations), strict=True)
    return np.vstack(matrices), np.concatenate(constants)


def as_read(matrix: FloatArray, constants: FloatArray, names: Sequence[str]) -> list[str]:
    """Write each row of a hypothesis in the form that has only one reading."""

    def term(factor: float, name: str) -> str:
        size = "" if abs(factor) == 1 else f"{abs(factor):.6g} * "
        return f"{'-' if factor < 0 else '+'} {size}cse[{name}]"

    rows = []
    for row, constant in zip(matrix, constants, strict=True):
        order = np.argsort(row < 0, kind="stable")
        terms = " ".join(term(row[j], names[j]) for j in order if row[j])
        rows.append(f"{terms.removeprefix('+ ')} = {constant + 0.0:.10g}")
    return rows


class _Reader:
    """Rewrites a hypothesis so that patsy cannot take a number for a name, or a name for one."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self.numbered = [name for name in names if re.fullmatch(_NUMBER, name)]
        self.spelt = [f"cse[{name}]" for name in names]
        self.spelt += [f"cse[{float(name):g}]" for name in self.numbered]
        worded = [name for name in (*self.spelt, *names) if name not in self.numbered]
        longest_first = map(re.escape, sorted(worded, key=len, reverse=True))
        self.token = re.compile(f"({'|'.join(longest_first)}|(?<![\\w.\\[]){_NUMBER}|,)")

    def name_of(self, text: str) -> str | None:
        """Return the name that some text stands for. A time 24.0 can be called 24."""
        if text in self.names:
            return text
        if not re.fullmatch(_NUMBER, text):
            return None
        return next((name for name in self.numbered if float(name) == float(text)), None)

    def spelling(self, pieces: Sequence[str], effects: Sequence[int]) -> str:
        """Write the pieces out, with the numbers at these positions as effects."""
        written = []
        for position, piece in enumerate(pieces):
            if piece in self.spelt:
                piece = f"cse[{self.name_of(piece[4:-1])}]"
            elif position in effects or (piece in self.names and piece not in self.numbered):
                piece = f"cse[{self.name_of(piece)}]"
            written.append(piece.removesuffix(".") if re.fullmatch(_NUMBER, piece) else piece)
        return "".join(written).strip()

    def parsed(
        self, pieces: Sequence[str], effects: Sequence[int]
    ) -> tuple[FloatArray, FloatArray]:
        """Return R and q of that spelling."""
        return parse_contrast(self.spelling(pieces, effects), self.spelt[: len(self.names)])

    def bare(self, pieces: Sequence[str]) -> tuple[FloatArray, FloatArray]:
        """Read one equation in which a number may be a name.

        Several names are taken as such if they make a contrast or an average, in which each stands
        once. In "24 = -8" or "24 - 16 = 8", the last may as well be a margin.
        """
        effects = [j for j, piece in enumerate(pieces) if self.name_of(piece)]
        doubtful = [j for j in effects if self.name_of(pieces[j]) in self.numbered]
        if len(effects) < 2 or not doubtful:
            return self.parsed(pieces, effects)
        # Beside a time 8, "8.0" may be an attempt to write the number.
        is_plain = not any("." in pieces[j] and pieces[j] not in self.names for j in doubtful)
        readings = []
        for chosen in (effects, *([j for j in effects if j != k] for k in doubtful[::-1])):
            try:
                matrix, constants = self.parsed(pieces, chosen)
            except ValueError:
                continue
            is_contrast = np.allclose(matrix.sum(axis=1), 0)
            is_average = np.allclose([abs(matrix.sum()), np.abs(matrix).sum()], 1)
            is_whole = np.count_nonzero(matrix.any(axis=0)) == len(effects)
            is_clear = is_contrast or (is_average and is_whole)
            if chosen is effects and is_plain and is_clear:
                return matrix, constants
            readings.append(repr(self.spelling(pieces, chosen)))
        if not readings:
            return self.parsed(pieces, effects)
        raise ValueError(
            f"The hypothesis {''.join(pieces).strip()!r} is ambiguous, since a number in it is also"
            f" the name of an effect. Write {' or '.join(readings[:2])}. Where the effects are"
            " written in that way, a bare number is only a number."
        )
