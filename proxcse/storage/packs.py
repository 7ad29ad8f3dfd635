"""Packing the many arrays of an imputed fit into a few members that compress well.

A pack lists the first bytes of all its numbers, then the second bytes, and so on. Signs and
exponents then stand together, and so do the values that imputation left as they were.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..core.arrays import RawArray

PACKED_TYPES = ("<f8", "<i8")
# This bounds the memory that saving needs.
_NUMBERS_IN_A_PACK = 2**19


class Packer:
    """Takes arrays of the ``PACKED_TYPES``, and gives each pack to ``write`` under its name."""

    def __init__(self, write: Callable[[str, RawArray], None]) -> None:
        self._write = write
        self._places: dict[bytes, dict[str, Any]] = {}
        self._waiting = bytearray()
        self._n_packs = 0

    @property
    def _name(self) -> str:
        return f"packs/{self._n_packs}.npy"

    def add(self, array: RawArray) -> dict[str, Any]:
        """Return where an array will be found. Equal arrays get one place."""
        # The order in memory decides how sums are rounded, so it is kept.
        order = "F" if np.isfortran(array) else "C"
        content = array.tobytes("A")
        digest = hashlib.sha256(content).digest()
        if digest not in self._places:
            if len(self._waiting) >= 8 * _NUMBERS_IN_A_PACK:
                self.flush()
            self._places[digest] = {"pack": self._name, "start": len(self._waiting) // 8}
            self._waiting += content
        form = {"dtype": array.dtype.str, "shape": list(array.shape), "order": order}
        return self._places[digest] | form

    def flush(self) -> None:
        """Write the pack that is being filled."""
        by_number = np.frombuffer(self._waiting, np.uint8).reshape(-1, 8)
        self._write(self._name, np.ascontiguousarray(by_number.T))
        self._waiting = bytearray()
        self._n_packs += 1


def numbers_in(pack: RawArray) -> RawArray:
    """Return a pack's bytes as (number, byte)."""
    if pack.dtype != np.uint8 or pack.ndim != 2 or len(pack) != 8:
        raise ValueError("a pack should be of bytes, in eight rows")
    return np.ascontiguousarray(pack.T)


def unpacked(numbers: RawArray, place: Mapping[str, Any]) -> RawArray:
    """Return the array at a place among a pack's numbers. It takes no memory of its own."""
    if place["dtype"] not in PACKED_TYPES or min([place["start"], *place["shape"]]) < 0:
        raise ValueError(f"{place} should be a place in a pack")
    own = numbers[place["start"] :][: math.prod(place["shape"])]
    array: RawArray = own.view(place["dtype"]).reshape(place["shape"], order=place["order"])
    return array
