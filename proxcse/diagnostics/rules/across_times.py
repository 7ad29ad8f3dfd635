"""Saying each caveat once, with the times and outcomes that it concerns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import chain

from ...core.caveats import Caveat, capitalised, verbatim, with_and
from ...core.records import JointRecord, Record, RecordOverTime
from .all_caveats import saved_caveats
from .all_warnings import fit_warnings


def times_in_words(over: RecordOverTime, positions: Sequence[int]) -> str:
    """Write some of the times, as in "day 90, 180 and 365"."""
    times = with_and(f"{over.times[j]:g}" for j in positions)
    return verbatim(f"{over.observed.prefix} {times}")


def rows_in_words(table: RecordOverTime | JointRecord, positions: Sequence[int]) -> str:
    """Write some rows, as in "at day 90", or "for Pain, and for Fatigue at day 90 and 180"."""
    if isinstance(table, RecordOverTime):
        return f"at {times_in_words(table, positions)}"
    names_by_times: dict[str, list[Hashable]] = {}
    for name, part, span in zip(table.names, table.parts, table.spans, strict=True):
        if own := [j - span.start for j in positions if j in span]:
            is_whole = len(own) == len(span) and name is not None
            when = "" if is_whole or isinstance(part, Record) else rows_in_words(part, own)
            names_by_times.setdefault(when, []).append(name)
    return ", and ".join(
        when
        if when and len(names) == len(table.parts)
        else f"for {with_and(map(verbatim, names))} {when}".rstrip()
        for when, names in names_by_times.items()
    )


def once_each(
    over: RecordOverTime | JointRecord,
    found: Callable[[Record], list[Caveat]],
    every_wording: bool = False,
) -> list[Caveat]:
    """Merge the rows' caveats. Those on the data are all given in full.

    A check that fires in several rows with other details is given in the words of its first
    outcome's last time, unless ``every_wording`` is wanted, each with its own rows.
    """
    by_time = [list(dict.fromkeys(found(record))) for record in over.records]
    in_full = set(chain(*by_time)) if every_wording else set(by_time[0]).intersection(*by_time)
    for record, own in zip(over.records, by_time, strict=True):
        on_the_data = {each.code for each in saved_caveats(record.analysis.study)}
        in_full.update(each for each in own if each.code in on_the_data)
    groups: dict[object, dict[int, Caveat]] = {}
    for position, own in enumerate(by_time):
        seen: Counter[str] = Counter()
        for caveat in own:
            seen[caveat.code] += caveat not in in_full
            key = caveat if caveat in in_full else (caveat.code, seen[caveat.code])
            groups.setdefault(key, {})[position] = caveat
    return [_merged(over, group) for group in groups.values()]


def _merged(over: RecordOverTime | JointRecord, group: dict[int, Caveat]) -> Caveat:
    positions = list(group)
    spans = over.spans if isinstance(over, JointRecord) else [range(len(over.records))]
    shown = next(own[-1] for span in spans if (own := [j for j in positions if j in span]))

    def wording(texts: dict[int, str]) -> str:
        alike = [j for j in positions if texts[j] == texts[shown]]
        if not texts[shown] or len(alike) == len(over.records):
            return texts[shown]
        others = rows_in_words(over, rest) if (rest := sorted({*positions} - {*alike})) else ""
        others = others and f" (and with other details {others})"
        return f"{capitalised(rows_in_words(over, alike))}{others}: {texts[shown]}"

    analyst = wording({j: each.analyst for j, each in group.items()})
    reader = wording({j: each.reader for j, each in group.items()})
    return replace(group[shown], analyst=analyst, reader=reader)


def warnings_over_time(over: RecordOverTime | JointRecord) -> list[tuple[type[Warning], Caveat]]:
    """Return the warnings of all the rows, with their kinds."""
    by_record = {record: fit_warnings(record) for record in over.records}
    kinds = {caveat.code: kind for own in by_record.values() for kind, caveat in own}
    merged = once_each(over, lambda record: [caveat for _, caveat in by_record[record]])
    return [(kinds[caveat.code], caveat) for caveat in merged]
