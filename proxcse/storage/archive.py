"""The saved file: a ZIP archive of one JSON document and NumPy arrays, without pickle."""

from __future__ import annotations

import io
import json
import warnings
import zipfile

import numpy as np

from ..core.arrays import RawArray
from ..core.files import PathOrFile, name_of, reading, writing
from ..core.records import Record
from .migrations import current_version, migrate
from .schema import from_document, to_document, unknown_fields
from .values import SavedDocument, from_json, to_json

FORMAT = "proxcse-results"
_MANIFEST = "results.json"
_ABOUT_THE_FILE = ("format", "version")


class _NewerFormat(Exception):
    """The file's version, which is the only argument, is beyond this release."""


def save(target: PathOrFile, record: Record) -> None:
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


def load(source: PathOrFile) -> Record:
    """Read a file of any format up to the current one."""
    path = name_of(source) or "The file"
    with reading(source) as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                document, version = _read(archive)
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


def _read(archive: zipfile.ZipFile) -> tuple[SavedDocument, int]:
    """Return the document as it was written, and its version."""
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != FORMAT:
        raise ValueError(f"its format is {manifest['format']!r}")
    version = manifest["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"its version is {version!r}")
    if version > current_version():
        raise _NewerFormat(version)
    # Reading a member whole verifies its checksum before its header is trusted.
    arrays = {
        name: np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
        for name in archive.namelist()
        if name.endswith(".npy")
    }
    content = {key: value for key, value in manifest.items() if key not in _ABOUT_THE_FILE}
    return {key: from_json(value, arrays) for key, value in content.items()}, version
