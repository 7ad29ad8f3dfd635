"""Saving a document as HTML or Word."""

from __future__ import annotations

from pathlib import Path

from ...core.files import PathOrFile, name_of, writing
from .document import Document
from .html import as_page
from .word import write_word

SUFFIXES = (".html", ".htm", ".docx")


def suffix_of(path: PathOrFile) -> str:
    """Return the end of a file's name, in lower case."""
    return Path(name_of(path)).suffix.lower()


def save_document(document: Document, path: PathOrFile) -> None:
    """Write Word if the name asks for it, and otherwise one HTML page."""
    if not hasattr(path, "write") and suffix_of(path) not in SUFFIXES:
        raise ValueError(
            f"A report is saved as HTML or Word, so the name {name_of(path)!r} must end in"
            " .html or .docx. For a PDF, print either of those."
        )
    with writing(path) as stream:
        if suffix_of(path) == ".docx":
            write_word(document, stream)
        else:
            stream.write(as_page(document).encode())
