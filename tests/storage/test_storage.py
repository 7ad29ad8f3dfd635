"""Saving and loading."""

import datetime
import json
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from proxcse import load_results

from helpers import FIXTURES, flat, model, quick


def test_a_new_process_needs_neither_data_nor_functions(data, tmp_path):
    def own(values):
        return values**3

    results = model(data, "Y ~ A | W | Z | own(X0_1)", design="randomized").fit(n_repeats=2)
    results.save(tmp_path / "fit.pcse")
    show = (
        "print(r.summary(), r.diagnostics, r.conf_int(method='weak'),"
        " r.conf_int(method='bootstrap'))"
    )
    script = f"import proxcse; r = proxcse.load_results('fit.pcse'); {show}; r.plot('proxies')"
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    expected = (
        results.summary(),
        results.diagnostics,
        results.conf_int(method="weak"),
        results.conf_int(method="bootstrap"),
    )
    assert printed == " ".join(map(str, expected)) + "\n"


INDEXES = {
    "text": lambda n: pd.Index([f"é{i}" for i in range(n)], name="id"),
    "mixed": lambda n: pd.Index([1, "1", (2, "b"), None] * (n // 4)),
    "nullable": lambda n: pd.Index([1, pd.NA] * (n // 2), dtype="Int64"),
    "zoned": lambda n: pd.date_range("2020", periods=n, tz="Europe/Oslo"),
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


def test_format_1_opens_unchanged():
    """The file and its numbers were written by version 0.1.0. Never regenerate them."""
    results, expected = (
        load_results(FIXTURES / "format_1.pcse"),
        json.loads((FIXTURES / "format_1.json").read_text()),
    )
    found = {
        "summary_frame": results.summary_frame(),
        "comparator": results.comparator.summary_frame(),
        "identification": results.identification.drop(columns="relies_on"),
        "weak": results.conf_int(method="weak"),
        "effect_by": results.effect_by("sex").summary_frame()[["estimate", "se"]],
        "proxy_strength": results.diagnostics.proxy_strength,
        "overlap": results.diagnostics.overlap,
        "repeats": results.repeats,
    }
    assert found.keys() == expected.keys()
    for name, table in found.items():
        np.testing.assert_allclose(table, expected[name], rtol=1e-6, atol=1e-9, err_msg=name)
    assert "A = drug against A = placebo" in flat(results)


def test_damaged_foreign_and_newer_files(clean, tmp_path):
    path = tmp_path / "fit"
    clean.save(path)
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 1
    for content in (b"", b"a,b\n1,2\n", whole[: len(whole) // 2], whole[:-10], bytes(flipped)):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a proxcse results file, or is truncated"):
            load_results(path)
    for manifest, message in (
        ({"format": "other"}, "not a proxcse"),
        ({"format": "proxcse-results", "version": 2}, "newer proxcse"),
    ):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("results.json", json.dumps(manifest))
        with pytest.raises(ValueError, match=message):
            load_results(path)


def test_a_failed_save_keeps_the_old_file(data, clean, tmp_path):
    clean.save(tmp_path / "fit")
    with pytest.raises(ValueError, match="without pickle"):
        quick(data.set_axis([object() for _ in data.index])).save(tmp_path / "fit")
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]
    assert flat(load_results(tmp_path / "fit")) == flat(clean)
