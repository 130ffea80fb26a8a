"""Tables of text as LaTeX. Users' names stay text."""

import re
import textwrap
from collections.abc import Iterable

from isacnet.pages.tables import TextTable
from isacnet.support.text import printable

_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # These two would become arguments of the line break before them.
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "×": r"$\times$",
    "±": r"$\pm$",
    "é": r"\'e",
    "²": r"$^2$",
    "°": r"$^\circ$",
}
_HEADING_WIDTH = 11


def escaped(text: str) -> str:
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", printable(text).translate(str.maketrans(_ESCAPES)))


def _heading(text: str) -> str:
    lines = textwrap.wrap(text, _HEADING_WIDTH, break_long_words=False, break_on_hyphens=False)
    return r"\shortstack[r]{" + r"\\".join(map(escaped, lines)) + "}" if lines[1:] else escaped(text)


def _table(table: TextTable) -> str:
    rows = [
        " & ".join(cells) + r" \\"
        for cells in (map(_heading, table.header), *(map(escaped, row) for row in table.rows))
    ]
    lines = [
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{escaped(f'{table.title}. {table.note}'.strip())}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        *(r"\toprule", rows[0], r"\midrule", *rows[1:], r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines)


def as_latex(tables: Iterable[TextTable]) -> str:
    return "\n\n".join([r"% Needs \usepackage{booktabs}.", *map(_table, tables)]) + "\n"
