"""The order in which a reader expects a factor's levels."""

from __future__ import annotations

import re
from collections.abc import Sequence

_BAND = re.compile(r"(?P<before>\D*?)(?P<number>(?<!\w)-\d+(\.\d+)?|\d+(\.\d+)?)(?P<after>.*)")
_BELOW = re.compile(r"<|≤|under|below|less|up to", re.IGNORECASE)
_ABOVE = re.compile(r">|≥|\+|over|above|more", re.IGNORECASE)


def in_natural_order(labels: Sequence[str]) -> list[str]:
    """Order bands such as "<60", "60-69" and ">=70" by their numbers.

    Labels that are not in the order of text were ordered by the user, and stay as they are.
    """
    bands = [band for label in labels if (band := _BAND.fullmatch(label))]
    if not bands or list(labels) != sorted(labels):
        return list(labels)

    def position(band: re.Match[str]) -> tuple[str, float, int]:
        words = band["before"] + band["after"]
        side = bool(_ABOVE.search(words)) - bool(_BELOW.search(words))
        stem = re.sub(r"\W", "", _ABOVE.sub("", _BELOW.sub("", band["before"])))
        return stem, float(band["number"]), side

    ordered = [band.string for band in sorted(bands, key=position)]
    return ordered + [label for label in labels if label not in ordered]
