"""Drawing labels in scripts that the default font lacks, with any installed font that has them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.text import Text

# matplotlib's own last resort has a box for every character.
_PLACEHOLDERS = "Last Resort"


@cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())


@cache
def _installed() -> dict[str, str]:
    """Return a file of each family. matplotlib's own list misses those installed after it."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {f.fname for f in manager.ttflist}):
        if _characters(path):
            manager.addfont(path)
    upright = sorted(
        (font for font in manager.ttflist if font.style == "normal" and Path(font.fname).exists()),
        key=lambda font: (font.weight not in (400, "normal"), "Sans" not in font.name, font.fname),
    )
    families: dict[str, str] = {}
    for font in upright:
        if not font.name.startswith(_PLACEHOLDERS):
            families.setdefault(font.name, font.fname)
    return families


def make_legible(texts: Iterable[Text]) -> None:
    """Give each text the further fonts that its characters need."""
    from matplotlib.font_manager import findfont

    for text in texts:
        lacking = {ord(each) for each in text.get_text() if not each.isascii()}
        if lacking:
            lacking -= _characters(str(findfont(text.get_fontproperties())))
        for family, path in _installed().items() if lacking else ():
            if not lacking.isdisjoint(_characters(path)):
                lacking -= _characters(path)
                text.set_fontfamily([*text.get_fontfamily(), family])
            if not lacking:
                break
