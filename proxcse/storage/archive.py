"""The saved file: a ZIP archive of one JSON document and NumPy arrays, without pickle."""

from __future__ import annotations

import io
import json
import math
import warnings
import zipfile

import numpy as np
from numpy.lib import format as npy

from ..core.arrays import RawArray
from ..core.caveats import Caveat
from ..core.files import PathOrFile, name_of, reading, writing
from ..core.records import JointRecord, Record, RecordOverTime
from .migrations.steps import current_version, migrate
from .packs import PACKED_TYPES, Packer, numbers_in, unpacked
from .schema import from_document, to_document, unknown_fields
from .values import Place, SavedDocument, from_json, to_json

FORMAT = "proxcse-results"
_MANIFEST = "results.json"
_ABOUT_THE_FILE = ("format", "version")
# A file may unpack to so many bytes, plus this multiple of its size. Ours are written within that.
_ALWAYS_ALLOWED = 32 * 2**20
_MOST_INFLATION = 20
# A member of its own would take more room than an array of up to this many numbers.
_SHORT_ARRAY = 40
# Compressing harder saves a hundredth in twice the time, which goes unnoticed up to these bytes.
_SMALL_FILE = 4 * 2**20


class _NewerFormat(Exception):
    """The file's version, which is the only argument, is beyond this release."""


def save(target: PathOrFile, record: Record | RecordOverTime | JointRecord) -> None:
    """Write a file of the current format."""
    document = to_document(record)
    records = [record] if isinstance(record, Record) else record.records
    # Packing takes time, which only short arrays and the rows of several imputations repay.
    longest_packed = math.inf if any(len(r.analysis.fits) > 1 for r in records) else _SHORT_ARRAY
    with writing(target) as stream, zipfile.ZipFile(stream, "w") as archive:
        _Writer(archive, longest_packed if records[0].analysis.has_rows else None).write(document)


def _limit(file_size: int) -> int:
    return _ALWAYS_ALLOWED + _MOST_INFLATION * file_size


class _Writer:
    """Stores each array once, though imputations and the comparator share it."""

    def __init__(self, archive: zipfile.ZipFile, longest_packed: float | None) -> None:
        self._archive = archive
        self._packer = None if longest_packed is None else Packer(self._write_pack)
        self._longest_packed = longest_packed or 0
        self._names_by_id: dict[int, str] = {}
        self._size = self._unpacked_size = 0

    def write(self, document: SavedDocument) -> None:
        content = {key: to_json(value, self._store) for key, value in document.items()}
        if self._packer is not None:
            self._packer.flush()
        manifest = {"format": FORMAT, "version": current_version(), **content}
        self._compress(
            _MANIFEST, json.dumps(manifest, allow_nan=False, separators=(",", ":")).encode()
        )

    def _store(self, array: RawArray) -> Place:
        is_packed = array.dtype.str in PACKED_TYPES and array.size <= self._longest_packed
        if self._packer is not None and is_packed:
            return self._packer.add(array)
        if id(array) not in self._names_by_id:
            name = self._names_by_id[id(array)] = f"arrays/{len(self._names_by_id)}.npy"
            with self._archive.open(name, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
        return {"array": self._names_by_id[id(array)]}

    def _write_pack(self, name: str, pack: RawArray) -> None:
        stream = io.BytesIO()
        np.save(stream, pack, allow_pickle=False)
        self._compress(name, stream.getvalue())

    def _compress(self, name: str, content: bytes) -> None:
        """Add a member, compressed unless the file might then unpack to more than its limit."""
        self._unpacked_size += len(content)
        is_safe = self._unpacked_size <= _limit(self._size)
        method = zipfile.ZIP_DEFLATED if is_safe else zipfile.ZIP_STORED
        self._archive.writestr(name, content, method, 8 if self._size < _SMALL_FILE else None)
        self._size += self._archive.getinfo(name).compress_size


def load(source: PathOrFile) -> Record | RecordOverTime | JointRecord:
    """Read a file of any format up to the current one."""
    path = name_of(source) or "The file"
    with reading(source) as stream:
        try:
            file_size = stream.seek(0, io.SEEK_END)
            with zipfile.ZipFile(stream) as archive:
                document, version = _read(_Members(archive, file_size))
            migrate(document, version)
            record = from_document(document)
            unknown = unknown_fields(document)
        except _NewerFormat as error:
            raise ValueError(
                f"{path} has format version {error}, from a newer proxcse; this one reads up to "
                f"version {current_version()}. Upgrade proxcse."
            ) from None
        except Exception as error:
            # On damaged bytes, zipfile, its codecs and NumPy's header parser raise errors
            # of a dozen unrelated types, which change between their releases.
            raise ValueError(
                f"{path} is not a proxcse results file, or is truncated or damaged ({error}). Use a"
                " complete copy of a file written by ProxCSEResults.save."
            ) from error
    if unknown:
        fact = (
            f"{path} is from a newer proxcse, and this one leaves out its {', '.join(unknown)}."
            " The estimates are unaffected, but a diagnostic or its warning may be missing, here"
            " and in any copy that you save."
        )
        caveat = Caveat.fact("newer file", fact, "Upgrade proxcse to see it.")
        warnings.warn(caveat.as_warning(UserWarning), stacklevel=3)
    return record


class _Members:
    """Unpacks members as they are named, within a limit on their total size."""

    def __init__(self, archive: zipfile.ZipFile, file_size: int) -> None:
        self._archive = archive
        self._limit = self._left = _limit(file_size)
        self._arrays: dict[str, RawArray] = {}
        self._packs: dict[str, RawArray] = {}

    def read(self, name: str) -> bytes:
        """Return a member whole, which verifies its checksum."""
        size = self._archive.getinfo(name).file_size
        self._left -= size
        if self._left < 0:
            raise ValueError(f"it unpacks to more than its limit of {self._limit:,} bytes")
        with self._archive.open(name) as member:
            # Asking for a length bounds the memory, whatever the stream would unpack to.
            return member.read(size + 1)

    def array(self, place: Place) -> RawArray:
        """Return the array at a place."""
        if "array" in place:
            if (name := place["array"]) not in self._arrays:
                self._arrays[name] = self._npy(name)
            return self._arrays[name]
        if (name := place["pack"]) not in self._packs:
            self._packs[name] = numbers_in(self._npy(name))
        return unpacked(self._packs[name], place)

    def _npy(self, name: str) -> RawArray:
        """Return a member's array, once its header is known to claim no more than it holds."""
        content = self.read(name)
        stream = io.BytesIO(content)
        is_first = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = header(stream)
        if math.prod(shape) * max(dtype.itemsize, 1) > len(content):
            raise ValueError(f"{name} is shorter than its header says")
        return npy.read_array(io.BytesIO(content), allow_pickle=False)


def _read(members: _Members) -> tuple[SavedDocument, int]:
    """Return the document as it was written, and its version."""
    manifest = json.loads(members.read(_MANIFEST))
    if manifest["format"] != FORMAT:
        raise ValueError(f"its format is {manifest['format']!r}")
    version = manifest["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"its version is {version!r}")
    if version > current_version():
        raise _NewerFormat(version)
    content = {key: value for key, value in manifest.items() if key not in _ABOUT_THE_FILE}
    return {key: from_json(value, members.array) for key, value in content.items()}, version
