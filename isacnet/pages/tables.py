"""Tables of text, for the terminal and for reports."""

import html
import math
import shutil
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from isacnet.support.text import printable

Rows = list[dict[str, Any]]
Columns = dict[str, Any]
"""By heading: a row's key; its (key, format) or (key, format, scale); or a function of the row."""


_WIDTH = 140


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def shown(value: float | None, form: str, scale: float = 1) -> str:
    return "–" if value is None or math.isnan(value) else format(value * scale, form)


def percent(key: str, digits: int = 1) -> tuple[str, str, float]:
    return key, f".{digits}f", 100


def in_ms(key: str) -> Callable[[Any], str]:
    return lambda row: milliseconds(row.get(key))


def milliseconds(seconds: float | None) -> str:
    return shown(seconds, ",.0f" if seconds and seconds >= 0.1 else ".3g", 1e3)


def table_of(title: str, rows: Sequence[Any], columns: Columns, note: str = "") -> TextTable:
    def cell(row: Any, column: Any) -> str:
        if callable(column):
            return column(row)
        return str(row[column]) if isinstance(column, str) else shown(row.get(column[0]), *column[1:])

    return TextTable(title, list(columns), [[cell(row, column) for column in columns.values()] for row in rows], note)


def plain(text: str) -> Text:
    """Neither markup nor control codes in a user's text reach the terminal."""
    return Text(printable(text))


def print_table(table: TextTable, widest: int | None = None) -> None:
    console = Console()
    console.width = min(console.width if console.is_terminal else _WIDTH, widest or 10**4)
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, heading in enumerate(table.header):
        longest = max(
            len(word) for text in (heading, *(row[index] for row in table.rows)) for word in [*text.split(), ""]
        )
        grid.add_column(
            plain(heading), justify="right" if index else "left", overflow="fold", min_width=min(longest, 14)
        )
    for row in table.rows:
        grid.add_row(*map(plain, row))
    console.print(plain(table.title), style="bold")
    console.print(grid, crop=False)
    console.print(*([plain(table.note), ""] if table.note else []), style="dim", sep="\n")


def print_lines(lines: Iterable[str], widest: int | None = None) -> None:
    for line in lines:
        print(
            textwrap.fill(
                printable(line),
                min(shutil.get_terminal_size((_WIDTH, 0)).columns, widest or _WIDTH),
                subsequent_indent="  ",
            )
        )


def print_listed(entries: Mapping[str, str]) -> None:
    print_lines(f"{name}: {text}" for name, text in entries.items())


def as_markdown(table: TextTable) -> str:
    rows = [table.header, ["---", *["---:"] * (len(table.header) - 1)], *table.rows]
    lines = [
        "| " + " | ".join(html.escape(cell, quote=False).replace("|", "&#124;") for cell in row) + " |" for row in rows
    ]
    return "\n".join([f"{table.title}.", "", *lines, "", table.note]).rstrip() + "\n"
