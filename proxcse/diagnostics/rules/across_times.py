"""Saying each caveat once, with the times that it concerns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain

from ...core.caveats import Caveat, verbatim
from ...core.records import Record, RecordOverTime
from .all_caveats import saved_caveats
from .all_warnings import fit_warnings


def times_in_words(over: RecordOverTime, positions: Sequence[int]) -> str:
    """Write some of the times, as in "day 90, 180 and 365"."""
    *others, last = (f"{over.times[j]:g}" for j in positions)
    return verbatim(f"{over.observed.prefix} {', '.join(others) + ' and ' if others else ''}{last}")


def once_each(
    over: RecordOverTime, found: Callable[[Record], list[Caveat]], every_wording: bool = False
) -> list[Caveat]:
    """Merge the times' caveats. Those on the data are all given in full.

    A check that fires at several times with other details is given in its last time's words,
    unless ``every_wording`` is wanted, each with its own times.
    """
    by_time = [list(dict.fromkeys(found(record))) for record in over.records]
    in_full = set(chain(*by_time)) if every_wording else set(by_time[0]).intersection(*by_time)
    in_full.update(each for record in over.records for each in saved_caveats(record.analysis.study))
    groups: dict[object, dict[int, Caveat]] = {}
    for position, own in enumerate(by_time):
        seen: Counter[str] = Counter()
        for caveat in own:
            seen[caveat.code] += caveat not in in_full
            key = caveat if caveat in in_full else (caveat.code, seen[caveat.code])
            groups.setdefault(key, {})[position] = caveat
    return [_merged(over, group) for group in groups.values()]


def _merged(over: RecordOverTime, group: dict[int, Caveat]) -> Caveat:
    positions, last = list(group), group[max(group)]

    def wording(texts: list[str]) -> str:
        is_alike, is_everywhere = len(set(texts)) == 1, len(group) == len(over.records)
        if not texts[-1] or (is_alike and is_everywhere):
            return texts[-1]
        if is_alike:
            return f"At {times_in_words(over, positions)}: {texts[-1]}"
        latest, earlier = times_in_words(over, positions[-1:]), times_in_words(over, positions[:-1])
        return f"At {latest} (and with other details at {earlier}): {texts[-1]}"

    analyst, reader = zip(*((each.analyst, each.reader) for each in group.values()), strict=True)
    return Caveat(last.code, wording(list(analyst)), wording(list(reader)), last.who)


def warnings_over_time(over: RecordOverTime) -> list[tuple[type[Warning], Caveat]]:
    """Return the warnings of all the times, with their kinds."""
    by_record = {record: fit_warnings(record) for record in over.records}
    kinds = {caveat.code: kind for own in by_record.values() for kind, caveat in own}
    merged = once_each(over, lambda record: [caveat for _, caveat in by_record[record]])
    return [(kinds[caveat.code], caveat) for caveat in merged]
