"""How the values that outlast the rows are saved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .. import exceptions
from .kinds import AxisLengths, Kind, RecordOf, require
from .values import SavedRecord


@dataclass(frozen=True)
class Aggregates(Kind):
    """Scalars, arrays, kinds of warning and these ``records``, within any lists and mappings."""

    records: Mapping[type, RecordOf]

    def read(self, saved: Any, where: str, lengths: AxisLengths) -> Any:
        if isinstance(saved, tuple):
            return [self.read(item, where, lengths) for item in saved]
        if isinstance(saved, dict):
            return {key: self.read(item, f"{where}[{key!r}]", {}) for key, item in saved.items()}
        if not isinstance(saved, SavedRecord):
            return saved
        if saved.name == "Warning":
            category = getattr(exceptions, saved.fields["name"])
            require(issubclass(category, Warning), where, "a kind of warning")
            return category
        kinds = {kind.saved_name: kind for kind in self.records.values()}
        return kinds[saved.name].read(saved, where, {})

    def write(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return tuple(map(self.write, value))
        if isinstance(value, dict):
            return {key: self.write(item) for key, item in value.items()}
        if isinstance(value, type):
            return SavedRecord("Warning", {"name": value.__name__})
        return self.records[type(value)].write(value) if type(value) in self.records else value
