"""The kinds of value from which the schema is built. Each checks what it reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.removed import Removed
from .values import SavedRecord

# The length of each named axis that has been met so far.
AxisLengths = dict[str, int]


def require(holds: bool, where: str, expected: str) -> None:
    """Raise ValueError, saying what a place in the file should hold, unless it does."""
    if not holds:
        raise ValueError(f"{where} should be {expected}")


class Kind(ABC):
    """What one place in a saved document may hold."""

    @abstractmethod
    def read(self, saved: Any, where: str, lengths: AxisLengths) -> Any:
        """Return the value for the package, or raise ValueError naming ``where``."""

    def write(self, value: Any) -> Any:
        """Return the value for the document."""
        return value


@dataclass(frozen=True)
class Scalar(Kind):
    """A value of one of these types, and among ``choices`` if there are any."""

    description: str
    types: tuple[type, ...]
    choices: tuple[object, ...] = ()

    def read(self, saved: Any, where: str, lengths: AxisLengths) -> Any:
        allowed = type(saved) in self.types and (not self.choices or saved in self.choices)
        require(allowed, where, self.description)
        return saved


@dataclass(frozen=True)
class ArrayOf(Kind):
    """An array whose ``dtype.kind`` is among ``dtype_kinds``.

    An axis is a fixed length, a name or None. Axes of one name must agree within a record.
    """

    dtype_kinds: str
    axes: tuple[str | int | None, ...]

    def read(self, saved: Any, where: str, lengths: AxisLengths) -> Any:
        if not isinstance(saved, Removed):
            require(isinstance(saved, np.ndarray), where, "an array")
            is_right = saved.dtype.kind in self.dtype_kinds
            require(is_right, where, f"of another type than {saved.dtype}")
        require(len(saved.shape) == len(self.axes), where, f"an array with the axes {self.axes}")
        shape = tuple(
            lengths.setdefault(axis, length) if isinstance(axis, str) else axis or length
            for axis, length in zip(self.axes, saved.shape, strict=True)
        )
        require(saved.shape == shape, where, f"of shape {shape}, not {saved.shape}")
        return saved


@dataclass(frozen=True)
class NoneOr(Kind):
    """A value that may be None."""

    kind: Kind

    def read(self, saved: Any, where: str, lengths: AxisLengths) -> Any:
        return None if saved is None else self.kind.read(saved, where, lengths)

    def write(self, value: Any) -> Any:
        return None if value is None else self.kind.write(value)


@dataclass(frozen=True)
class ListOf(Kind):
    """Values of one kind, in order."""

    kind: Kind
    fewest: int = 0
    most: int | None = None

    def read(self, saved: Any, where: str, lengths: AxisLengths) -> Any:
        require(isinstance(saved, tuple), where, "a list")
        require(len(saved) >= self.fewest, where, f"a list of at least {self.fewest}")
        require(
            self.most is None or len(saved) <= self.most, where, f"a list of at most {self.most}"
        )
        return tuple(
            self.kind.read(item, f"{where}[{position}]", lengths)
            for position, item in enumerate(saved)
        )

    def write(self, value: Any) -> Any:
        return tuple(self.kind.write(item) for item in value)


@dataclass(frozen=True)
class MappingOf(Kind):
    """Values of one kind by name, with at least the ``required`` names. Some may be ``special``."""

    kind: Kind
    required: tuple[str, ...] = ()
    special: Mapping[str, Kind] = field(default_factory=dict)

    def read(self, saved: Any, where: str, lengths: AxisLengths) -> Any:
        require(isinstance(saved, dict), where, "a mapping")
        require(set(self.required) <= set(saved), where, f"a mapping with {list(self.required)}")
        return {
            key: self.special.get(key, self.kind).read(item, f"{where}[{key!r}]", lengths)
            for key, item in saved.items()
        }

    def write(self, value: Any) -> Any:
        return {key: self.kind.write(item) for key, item in value.items()}


@dataclass(frozen=True)
class Field:
    """A record's field: its name in the file, and the attribute that holds it in memory."""

    saved_name: str
    attribute: str
    kind: Kind


@dataclass(frozen=True)
class RecordOf(Kind):
    """A record with exactly these ``fields``, and any of the ``optional`` ones.

    ``build`` is a dataclass that takes their attributes as keywords. An optional field
    is left out of the file when it holds its default there. The ``own_axes`` may be of
    other lengths in this record than around it.
    """

    saved_name: str
    build: Callable[..., Any]
    fields: Sequence[Field]
    optional: Sequence[Field] = ()
    own_axes: tuple[str, ...] = ()

    def read(self, saved: Any, where: str, lengths: AxisLengths) -> Any:
        is_record = isinstance(saved, SavedRecord) and saved.name == self.saved_name
        require(is_record, where, f"the record {self.saved_name}")
        names = [field.saved_name for field in self.fields]
        require(set(saved.fields) == set(names), where, f"a record with the fields {names}")
        present = [(field, saved.fields[field.saved_name]) for field in self.fields] + [
            (field, saved.optional[field.saved_name])
            for field in self.optional
            if field.saved_name in saved.optional
        ]
        own_lengths = {axis: n for axis, n in lengths.items() if axis not in self.own_axes}
        attributes = {
            field.attribute: field.kind.read(item, f"{where}.{field.saved_name}", own_lengths)
            for field, item in present
        }
        return self.build(**attributes)

    def write(self, value: Any) -> Any:
        def written(fields: Sequence[Field]) -> dict[str, Any]:
            return {f.saved_name: f.kind.write(getattr(value, f.attribute)) for f in fields}

        given = [
            field
            for field in self.optional
            if getattr(value, field.attribute) is not getattr(self.build, field.attribute)
        ]
        return SavedRecord(self.saved_name, written(self.fields), written(given))
