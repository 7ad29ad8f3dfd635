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
from ..core.files import PathOrFile, name_of, reading, writing
from ..core.records import Record, RecordOverTime
from .migrations import current_version, migrate
from .schema import from_document, to_document, unknown_fields
from .values import SavedDocument, from_json, to_json

FORMAT = "proxcse-results"
_MANIFEST = "results.json"
_ABOUT_THE_FILE = ("format", "version")
# Our own arrays are not compressed, so a real file unpacks to little more than its size.
_ALWAYS_ALLOWED = 32 * 2**20
_MOST_INFLATION = 20


class _NewerFormat(Exception):
    """The file's version, which is the only argument, is beyond this release."""


def save(target: PathOrFile, record: Record | RecordOverTime) -> None:
    """Write a file of the current format."""
    document = to_document(record)
    with writing(target) as stream, zipfile.ZipFile(stream, "w") as archive:
        _write(archive, document)


def _write(archive: zipfile.ZipFile, document: SavedDocument) -> None:
    # Imputations and the comparator share arrays, and each is stored once.
    names_by_id: dict[int, str] = {}

    def store(array: RawArray) -> str:
        if id(array) not in names_by_id:
            names_by_id[id(array)] = f"arrays/{len(names_by_id)}.npy"
            with archive.open(names_by_id[id(array)], "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
        return names_by_id[id(array)]

    content = {key: to_json(value, store) for key, value in document.items()}
    manifest = {"format": FORMAT, "version": current_version(), **content}
    archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False), zipfile.ZIP_DEFLATED)


def load(source: PathOrFile) -> Record | RecordOverTime:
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
        warnings.warn(
            f"{path} is from a newer proxcse, and this one leaves out its {', '.join(unknown)}."
            " The estimates are unaffected, but a diagnostic or its warning may be missing, here"
            " and in any copy that you save. Upgrade proxcse to see it.",
            stacklevel=3,
        )
    return record


class _Members:
    """Unpacks members as they are named, within a limit on their total size."""

    def __init__(self, archive: zipfile.ZipFile, file_size: int) -> None:
        self._archive = archive
        self._limit = self._left = _ALWAYS_ALLOWED + _MOST_INFLATION * file_size
        self._arrays: dict[str, RawArray] = {}

    def read(self, name: str) -> bytes:
        """Return a member whole, which verifies its checksum."""
        size = self._archive.getinfo(name).file_size
        self._left -= size
        if self._left < 0:
            raise ValueError(f"it unpacks to more than its limit of {self._limit:,} bytes")
        with self._archive.open(name) as member:
            # Asking for a length bounds the memory, whatever the stream would unpack to.
            return member.read(size + 1)

    def array(self, name: str) -> RawArray:
        """Return an array, once its header is known to claim no more than the member holds."""
        if name not in self._arrays:
            content = self.read(name)
            stream = io.BytesIO(content)
            is_first = npy.read_magic(stream) == (1, 0)
            header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            shape, _, dtype = header(stream)
            if math.prod(shape) * max(dtype.itemsize, 1) > len(content):
                raise ValueError(f"{name} is shorter than its header says")
            self._arrays[name] = npy.read_array(io.BytesIO(content), allow_pickle=False)
        return self._arrays[name]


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
