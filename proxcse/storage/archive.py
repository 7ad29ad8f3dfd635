"""The saved format: a ZIP archive of one JSON document and NumPy arrays, no pickle."""

from __future__ import annotations

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..core import records
from ..core.records import Analysis, Record
from .labels import decode_index, encode_index

FORMAT = "proxcse-results"
FORMAT_VERSION = 1
_MANIFEST = "results.json"
_SAVED_AS = {"identification_means": "formulas"}
_RECORDS = {
    kind.__name__: kind
    for kind in (
        records.Analysis,
        records.Covariate,
        records.Fit,
        records.Method,
        records.Proxies,
        records.ReducedForm,
        records.Study,
        records.Units,
    )
}


class _Writer:
    """Turns values into JSON, storing each array once in the archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.stored: dict[int, tuple[str, Any]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if id(value) not in self.stored:
                name = f"arrays/{len(self.stored)}.npy"
                with self.archive.open(name, "w", force_zip64=True) as member:
                    np.save(member, value, allow_pickle=False)
                self.stored[id(value)] = name, value
            return {"array": self.stored[id(value)][0]}
        if type(value) in _RECORDS.values():
            content = {
                _SAVED_AS.get(field.name, field.name): self.encode(getattr(value, field.name))
                for field in fields(value)
            }
            return {"record": type(value).__name__, "fields": content}
        if isinstance(value, Mapping):
            return {"mapping": {key: self.encode(item) for key, item in value.items()}}
        if isinstance(value, (tuple, list)):
            return [self.encode(item) for item in value]
        plain = value.item() if isinstance(value, np.generic) else value
        return (
            {"float": str(plain)} if isinstance(plain, float) and not np.isfinite(plain) else plain
        )


def _decode(value: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "float" in value:
        return float(value["float"])
    if "record" in value:
        attributes = {saved: name for name, saved in _SAVED_AS.items()}
        content = _decode({"mapping": value["fields"]}, arrays)
        return _RECORDS[value["record"]](**{attributes.get(k, k): v for k, v in content.items()})
    return {key: _decode(item, arrays) for key, item in value["mapping"].items()}


def save(path: str | os.PathLike[str], record: Record) -> None:
    """Write beside the destination and then rename, so no reader sees half a file."""
    destination = Path(path).resolve()
    if not destination.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save to {path}: the folder {destination.parent} does not exist. Create it."
        )
    partial = destination.with_name(f".proxcse-{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb") as stream:
            with zipfile.ZipFile(stream, "w") as archive:
                writer = _Writer(archive)
                content = {
                    "index": writer.encode(encode_index(record.index)),
                    "analyses": writer.encode(
                        [a for a in (record.analysis, record.comparator) if a]
                    ),
                }
                manifest = {"format": FORMAT, "version": FORMAT_VERSION, **content}
                archive.writestr(
                    _MANIFEST, json.dumps(manifest, allow_nan=False), zipfile.ZIP_DEFLATED
                )
            stream.flush()
            os.fsync(stream.fileno())
        if destination.is_file():
            partial.chmod(destination.stat().st_mode)
        os.replace(partial, destination)
    finally:
        partial.unlink(missing_ok=True)


class _NewerFormat(Exception):
    pass


def load(path: str | os.PathLike[str]) -> Record:
    """Read the row labels and the analyses of a saved file."""
    with open(path, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                return _read(archive)
        except _NewerFormat as error:
            raise ValueError(
                f"{path} has format version {error}, from a newer proxcse; this one reads up to "
                f"version {FORMAT_VERSION}. Upgrade proxcse."
            ) from None
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            LookupError,
            RuntimeError,
            TypeError,
            ValueError,
        ) as error:
            raise ValueError(
                f"{path} is not a proxcse results file, or is truncated or damaged ({error}). Use a"
                " complete copy of a file written by ProxCSEResults.save."
            ) from error


def _read(archive: zipfile.ZipFile) -> Record:
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != FORMAT:
        raise ValueError(f"its format is {manifest['format']!r}")
    if manifest["version"] > FORMAT_VERSION:
        raise _NewerFormat(manifest["version"])
    arrays = {}
    for name in archive.namelist():
        if name.endswith(".npy"):
            with archive.open(name) as member:
                arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
                # The checksum is verified only on reaching the member's end.
                member.read()
    analyses = _decode(manifest["analyses"], arrays)
    if len(analyses) not in (1, 2) or not all(isinstance(each, Analysis) for each in analyses):
        raise ValueError("it holds no analysis")
    return Record(decode_index(_decode(manifest["index"], arrays)), *analyses)
