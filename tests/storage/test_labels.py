"""Row labels in saved files."""

import datetime

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

from proxcse import load_results
from proxcse.storage.row_labels import decode_index, encode_index

from frozen_cases import FROZEN, dateutil_index
from helpers import quick

INDEXES = {
    "text": lambda n: pd.Index([f"é{i}" for i in range(n)], name="id"),
    "mixed": lambda n: pd.Index([1, "1", (2, "b"), None] * (n // 4)),
    "nullable": lambda n: pd.Index([1, pd.NA] * (n // 2), dtype="Int64"),
    "zoned": lambda n: pd.date_range("2020", periods=n, tz="Europe/Oslo"),
    "dateutil": lambda n: pd.date_range("2020", periods=n, tz="dateutil/America/New_York"),
    "dateutil-utc": lambda n: pd.date_range("2020", periods=n, tz=tz.tzutc()),
    "dateutil-gaps": lambda n: pd.DatetimeIndex(
        ["2020-01-01", None, "2020-07-01", None] * (n // 4), tz="dateutil/Europe/Oslo"
    ),
    "dateutil-level": lambda n: pd.MultiIndex.from_product(
        [["a", "b"], pd.date_range("2020", periods=n // 2, tz="dateutil/Europe/Oslo")]
    ),
    "dates": lambda n: pd.Index([datetime.date(2020, 1, 1)] * n),
    "periods": lambda n: pd.period_range("2020-01", periods=n, freq="M"),
    "categorical": lambda n: pd.CategoricalIndex(pd.cut(np.arange(n), 3)),
    "multi": lambda n: pd.MultiIndex.from_product(
        [["a", "b"], pd.date_range("2020", periods=n // 2)], names=["s", 2]
    ),
}


@pytest.mark.parametrize("make", INDEXES.values(), ids=INDEXES)
def test_row_labels_survive(data, tmp_path, make):
    results = quick(data.set_axis(make(len(data))))
    results.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        load_results(tmp_path / "fit").influence, results.influence, check_freq=False
    )


def test_a_released_file_keeps_its_dateutil_zone():
    index = load_results(FROZEN / "dateutil.pcse").influence.index
    pd.testing.assert_index_equal(
        index, pd.DatetimeIndex(dateutil_index(), freq=None).as_unit("us")
    )


def test_a_fixed_dateutil_offset_survives():
    index = pd.date_range("2020", periods=3, tz=tz.tzoffset("ship", -5400))
    restored = decode_index(encode_index(index))
    assert restored.tz.utcoffset(None) == datetime.timedelta(minutes=-90)
    assert list(restored) == list(index)


@pytest.mark.parametrize("zone", ["tzfile('/etc/localtime')", "tzfile('Nowhere/Town')"])
def test_an_unknown_zone_keeps_the_instants_and_clock_times(zone):
    index = dateutil_index()
    restored = decode_index(encode_index(index) | {"dtype": f"datetime64[ns, {zone}]"})
    assert [label.isoformat() for label in restored] == [label.isoformat() for label in index]
