"""Saving and loading."""

import gzip
import io
import json
import os
import subprocess
import sys
import tempfile
import threading
import zipfile

import numpy as np
import pytest

from proxcse import load_results

from helpers import FIXTURES, flat, model, quick


def test_a_new_process_needs_neither_data_nor_functions(data, tmp_path):
    def own(values):
        return values**3

    results = model(data, "Y ~ A | W | Z | own(X0_1)", design="randomized").fit(
        n_repeats=2, adjust=False
    )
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
        ({"format": "proxcse-results", "version": 99}, "newer proxcse"),
        ({"format": "proxcse-results", "version": 0}, "its version is 0"),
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


@pytest.mark.parametrize("valid_checksum", [False, True])
@pytest.mark.parametrize(
    ("old", "new"), [(b"), }", b" , }"), (b"{'descr'", b"('descr'"), (b"'<f8'", b"'|O8'")]
)
def test_a_damaged_array_header(clean, tmp_path, old, new, valid_checksum):
    whole = tmp_path / "whole"
    damaged = tmp_path / "damaged"
    clean.save(whole)
    if valid_checksum:
        with zipfile.ZipFile(whole) as source, zipfile.ZipFile(damaged, "w") as copy:
            for name in source.namelist():
                copy.writestr(name, source.read(name).replace(old, new, 1))
    else:
        damaged.write_bytes(whole.read_bytes().replace(old, new))
    with pytest.raises(ValueError, match="truncated or damaged"):
        load_results(damaged)


@pytest.mark.parametrize(
    ("opener", "mode"), [(gzip.open, "wb"), (open, "ab"), (open, "r+b")], ids=["gzip", "ab", "r+b"]
)
def test_any_writable_stream_gets_a_file_that_opens(data, tmp_path, opener, mode):
    results, path = quick(data), tmp_path / "results"
    path.touch()
    with opener(path, mode) as stream:
        results.save(stream)
    with opener(path, "rb") as stream:
        assert str(load_results(stream).summary()) == str(results.summary())


def test_a_stream_that_cannot_be_written_is_refused(data):
    closed = io.BytesIO()
    closed.close()
    for stream in (closed, io.BufferedReader(io.BytesIO())):
        with pytest.raises(ValueError, match="not open for writing"):
            quick(data).save(stream)


class Trickle(io.RawIOBase):
    """An unbuffered stream that takes a little at a time, as a pipe may."""

    content = b""

    def writable(self):
        return True

    def write(self, offered):
        self.content += bytes(offered[:1000])
        return min(len(offered), 1000)


def test_a_stream_that_takes_part_of_each_write_gets_everything(clean):
    clean.save(stream := Trickle())
    assert not stream.closed
    assert flat(load_results(io.BytesIO(stream.content))) == flat(clean)


def test_a_wrapper_of_a_text_file_is_refused(clean):
    with tempfile.NamedTemporaryFile("w") as stream, pytest.raises(ValueError, match="binary mode"):
        clean.save(stream)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_written_to_and_not_replaced(clean, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    clean.save(pipe)
    reader.join(10)
    assert pipe.is_fifo()
    assert flat(load_results(io.BytesIO(received[0]))) == flat(clean)
