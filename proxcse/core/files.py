"""Reading and writing a path, which may start with ~, or a file that is already open."""

from __future__ import annotations

import io
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

PathOrFile = str | os.PathLike[str] | IO[bytes]


def name_of(target: PathOrFile) -> str:
    """Return a path as it was given, or an open file's name if it has one."""
    if isinstance(target, str | bytes | os.PathLike):
        return os.fsdecode(target)
    name = getattr(target, "name", "")
    return name if isinstance(name, str) else ""


@contextmanager
def writing(target: PathOrFile) -> Iterator[IO[bytes]]:
    """Yield a stream that can seek. The target gets its content only once that is complete."""
    with ExitStack() as stack:
        if isinstance(target, str | os.PathLike):
            path = Path(target).expanduser()
            if path.is_file() or not path.exists():
                yield stack.enter_context(_replacing(path.resolve()))
                return
            # A pipe or a device is written to, and never replaced.
            target = stack.enter_context(open(path, "wb"))
        _check_writable(target)
        # A compressed or appending stream cannot go back to fill in an archive's headers.
        whole = stack.enter_context(tempfile.TemporaryFile())
        yield whole
        whole.seek(0)
        if isinstance(target, io.RawIOBase):
            # An unbuffered stream may take only part of what it is given.
            target = io.BufferedWriter(target)
            stack.callback(target.detach)
        shutil.copyfileobj(whole, target)


def _check_writable(stream: IO[bytes]) -> None:
    try:
        stream.write(b"")
    except (AttributeError, TypeError, ValueError):
        raise ValueError(
            f"This {type(stream).__name__} is not open for writing bytes. Give a path, or a file"
            " that is open in binary mode, as by open(path, 'wb')."
        ) from None


@contextmanager
def _replacing(destination: Path) -> Iterator[IO[bytes]]:
    if not destination.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save {destination.name}: the folder {destination.parent} does not exist."
            " Create it."
        )
    partial = destination.with_name(f".proxcse-{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if destination.is_file():
            partial.chmod(destination.stat().st_mode)
        os.replace(partial, destination)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def reading(source: PathOrFile) -> Iterator[IO[bytes]]:
    """Yield a stream that can seek, as a ZIP archive needs."""
    if isinstance(source, str | bytes | os.PathLike):
        with open(os.path.expanduser(source), "rb") as stream:
            yield stream
        return
    if isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
        raise ValueError(
            "Give a path, or a file that is open in binary mode, as by open(path, 'rb'), and not a"
            f" {type(source).__name__}."
        )
    can_seek = hasattr(source, "seekable") and source.seekable()
    yield source if can_seek else io.BytesIO(source.read())
