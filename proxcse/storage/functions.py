"""How the bridges' functions are saved: as one list of operations, which refer to earlier ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..core.arrays import FloatArray
from ..core.operations import Operation, in_order
from .kinds import AxisLengths, Kind, RecordOf, require


@dataclass(frozen=True, eq=False)
class ListedOperation:
    """An ``Operation`` whose inputs are positions in a list."""

    kind: str
    inputs: tuple[int, ...]
    numbers: tuple[FloatArray, ...]
    name: str


@dataclass(frozen=True, eq=False)
class ListedFunctions:
    """Some operations, and the position of each bridge's last."""

    operations: tuple[ListedOperation, ...]
    results: dict[str, int]


@dataclass(frozen=True)
class FunctionsOf(Kind):
    """Operations by name, which are saved as a ``listing``."""

    listing: RecordOf

    def read(self, saved: Any, where: str, lengths: AxisLengths) -> Any:
        listed = self.listing.read(saved, where, lengths)
        found: list[Operation] = []

        def at(position: int) -> Operation:
            require(0 <= position < len(found), where, "operations on earlier ones")
            return found[position]

        for each in listed.operations:
            found.append(Operation(each.kind, tuple(map(at, each.inputs)), each.numbers, each.name))
        return {name: at(position) for name, position in listed.results.items()}

    def write(self, value: Any) -> Any:
        listed: list[ListedOperation] = []
        positions: dict[Operation, int] = {}
        # The bridges repeat each other's first steps, which are listed once.
        by_content: dict[object, int] = {}
        for each in in_order(value.values()):
            inputs = tuple(positions[own] for own in each.inputs)
            content = (each.kind, inputs, each.name, *(own.tobytes() for own in each.numbers))
            positions[each] = by_content.setdefault(content, len(listed))
            if positions[each] == len(listed):
                listed.append(ListedOperation(each.kind, inputs, each.numbers, each.name))
        results = {name: positions[each] for name, each in value.items()}
        return self.listing.write(ListedFunctions(tuple(listed), results))
