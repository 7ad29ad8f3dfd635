"""Writing a document as LaTeX that compiles without packages."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

from .document import (
    NUMBER,
    WIDTH,
    WITH_INTERVAL,
    Code,
    Document,
    Heading,
    Items,
    Part,
    Table,
    paragraphs,
    unbroken,
)

_LONGEST_WORD = 16
# The space between two columns, as a share of a narrow page's line.
_GAP_SHARE = 0.012

# The typewriter face has a real glyph for these in LaTeX's default font encoding.
_ESCAPES = {c: rf"\texttt{{\char{ord(c)}}}" for c in '~^"`'} | {c: "\\" + c for c in "&%$#_{}"}
_ESCAPES |= {
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_ESCAPES |= {
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "-": "-{}",
    "\u2264": r"$\le$",
    "\u2265": r"$\ge$",
    "\u2212": "$-$",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma"
    " sigma tau upsilon phi chi psi omega"
)
_ESCAPES |= {
    chr(0x3B1 + i): "o" if name == "o" else f"$\\{name}$" for i, name in enumerate(_GREEK.split())
}
_ESCAPES |= {"\u0394": r"$\Delta$", "\u03a3": r"$\Sigma$", "\u03a9": r"$\Omega$"}
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327")
_NATIVE = set("ßæÆøØœŒłŁı°±µ²³×§–—‘’“”€£")  # noqa: RUF001


def _latex_character(character: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", character))
    accented = (
        base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS and ord(character) < 0x180
    )
    if character in _ESCAPES:
        return _ESCAPES[character]
    if not character.isprintable():
        return " "
    if character.isascii() or accented or character in _NATIVE:
        return character
    # pdfLaTeX stops at any other character; the Unicode engines can set it.
    return (
        rf"\ifdefined\Umathcode {character}\else{{[}}U+{ord(character):04X}{{]}}\fi\allowbreak{{}}"
    )


def _latex(text: str) -> str:
    if match := WITH_INTERVAL.fullmatch(text):
        return "{} ({},~{})".format(*map(_latex, match.groups()))
    if NUMBER.fullmatch(text) and text.startswith("-"):
        return "$-$" + _latex(text[1:])
    words = []
    for word in text.split(" "):
        # TeX cannot hyphenate a long variable name by itself.
        words.append(
            (r"\allowbreak{}" if len(word) > _LONGEST_WORD else "").join(
                map(_latex_character, word)
            )
        )
    return " ".join(words)


def _words(cell: str) -> list[str]:
    """Return the pieces that are not broken."""
    return [w for w in unbroken(cell) if len(w) <= _LONGEST_WORD or WITH_INTERVAL.fullmatch(cell)]


def _column_shares(table: Table) -> tuple[list[float | None], bool]:
    """Return each wrapped column's share of the line, and whether the type must be smaller."""
    widths = table.widths()
    words = table.longest_words(_words)
    if all(width >= word for width, word in zip(widths, words, strict=True)):
        pairs = zip(widths, table.natural_widths(), strict=True)
        return [width / (WIDTH + 6) if width < whole else None for width, whole in pairs], False
    room = 1 - _GAP_SHARE * (len(words) - 1)
    # Capitals make a label wider than its length says.
    needs = [words[0] + 1, *words[1:]]
    if table.divisible:
        needs[1:] = [max(words[1:])] * len(words[1:])
    return [room * need / sum(needs) for need in needs], True


def _latex_table(table: Table) -> str:
    shares, small = _column_shares(table.without_headings())
    columns = ""
    prefixes = []
    for side, share in zip(table.align, shares, strict=True):
        columns += side if share is None else rf"p{{{share:.3f}\linewidth}}"
        ragged = "\\raggedleft " if side == "r" else "\\raggedright "
        prefixes.append("" if share is None else ragged)

    def line(row: Sequence[str]) -> str:
        if table.is_heading(row):
            span = rf"\multicolumn{{{len(row)}}}{{@{{}}p{{\linewidth}}@{{}}}}"
            return rf"{span}{{\textbf{{{_latex(row[0])}}}}}"
        return " & ".join(prefix + _latex(cell) for prefix, cell in zip(prefixes, row, strict=True))

    rows = [line(row) + r" \tabularnewline" for row in table.all_rows]
    if table.header:
        rows.insert(1, r"\hline")
    stretch = r"\extracolsep{\fill}" if "r" in table.align else ""
    title = [rf"\textbf{{{_latex(table.title)}}}\par\nopagebreak\smallskip"] if table.title else []
    opening = rf"\begin{{tabular*}}{{\linewidth}}{{@{{{stretch}}}{columns}@{{}}}}"
    lines = [opening, r"\hline", *rows, r"\hline", r"\end{tabular*}"]
    return "\n".join(
        [*title, r"{\scriptsize\tabcolsep=2pt", *lines, "}"] if small else [*title, *lines]
    )


def _latex_code(line: str) -> str:
    """Keep a line's indent and straight quotes, so that it can be copied and run."""
    indent = "~" * (len(line) - len(line.lstrip(" ")))
    # The glyphs of these in the text faces are curly or mathematical.
    literal = {"'": r"\char13{}"} | {c: rf"\char{ord(c)}{{}}" for c in "_|<>{}\\"}
    text = "".join(literal.get(c) or _latex_character(c) for c in line.lstrip(" "))
    return rf"\texttt{{\frenchspacing {indent}{text or '~'}}}"


def _latex_part(part: Part) -> str:
    if isinstance(part, Table):
        return _latex_table(part)
    if isinstance(part, Heading):
        return rf"\medskip\textbf{{\normalsize {_latex(part.text)}}}\nopagebreak"
    if isinstance(part, Code):
        return "\\par\n".join(map(_latex_code, paragraphs(part)))
    if isinstance(part, Items):
        bullet = r"\hangindent=1em\makebox[1em][l]{$\bullet$}"
        # Without a group, the hanging indent would pass to the paragraphs that follow.
        return "\n".join(rf"{{{bullet}{_latex(text)}\par}}" for text in part.texts)
    return "\\par\n".join(map(_latex, paragraphs(part)))


def as_latex(document: Document) -> str:
    """Return a LaTeX fragment that needs no package."""
    parts = list(map(_latex_part, document.parts_and_footers()))
    body = [
        rf"\textbf{{{_latex(document.title)}}}",
        *parts,
        *map(_latex, document.numbered_notes()),
    ]
    opening = r"\begin{flushleft}\footnotesize\tabcolsep=3pt\renewcommand{\arraystretch}{1.15}"
    return "\n".join([opening, "\\par\\medskip\n".join(body), r"\end{flushleft}"])
