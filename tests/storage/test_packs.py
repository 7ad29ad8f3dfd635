"""Packed arrays come back as they were, and no file that is written is too dense to open."""

import io
import zipfile

import numpy as np
import pytest

from proxcse.storage import archive, packs


def written(arrays):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as members:
        archive._Writer(members, longest_packed=np.inf).write({"arrays": tuple(arrays)})
    return stream


def read(stream):
    members = archive._Members(zipfile.ZipFile(stream), len(stream.getvalue()))
    return archive._read(members)[0]["arrays"]


def test_arrays_keep_their_bytes_and_their_order_in_memory(monkeypatch):
    monkeypatch.setattr(packs, "_NUMBERS_IN_A_PACK", 10)
    matrix = np.append(np.random.default_rng(0).normal(size=9), [np.nan, -0.0, np.inf]).reshape(
        3, 4
    )
    arrays = [matrix, matrix.T, matrix[:, ::2], matrix.view(int), matrix > 0, matrix[:0], -matrix]
    for found, given in zip(read(written(arrays)), arrays, strict=True):
        assert (found.dtype, found.shape) == (given.dtype, given.shape)
        assert (found.tobytes(), np.isfortran(found)) == (given.tobytes(), np.isfortran(given))


def test_equal_arrays_are_stored_once():
    values = np.random.default_rng(0).normal(size=50_000)
    assert len(written([values.copy() for _ in range(5)]).getvalue()) < values.nbytes


def test_arrays_that_hardly_vary_stay_within_the_readers_limit(monkeypatch):
    monkeypatch.setattr(archive, "_ALWAYS_ALLOWED", 100_000)
    monkeypatch.setattr(packs, "_NUMBERS_IN_A_PACK", 5000)
    arrays = [np.full(5000, float(k)) for k in range(40)]
    stream = written(arrays)
    np.testing.assert_array_equal(read(stream), arrays)
    assert len(stream.getvalue()) < np.array(arrays).nbytes / 5


@pytest.mark.parametrize("fault", [{"start": -2}, {"start": 3}, {"shape": [-1]}, {"dtype": "|O"}])
def test_a_place_outside_its_pack_is_refused(fault):
    numbers, place = np.zeros((4, 8), np.uint8), {"start": 0, "dtype": "<f8", "shape": [2]}
    assert packs.unpacked(numbers, place | {"order": "C"}).tolist() == [0, 0]
    with pytest.raises(ValueError, match="place in a pack|cannot reshape"):
        packs.unpacked(numbers, place | {"order": "C"} | fault)
