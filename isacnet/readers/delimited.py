"""Rows of cells from delimited text."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice

from isacnet.readers.table import HEAD_ROWS, Row, Table, filled
from isacnet.support import limits
from isacnet.support.errors import InputError

# A polygon as text is far longer than the csv module expects of a cell.
csv.field_size_limit(max(csv.field_size_limit(), 2**24))
_DELIMITERS = ("\t", ";", ",", "|", " ")


def _split(text: str, delimiter: str, skipped: int, strict: bool) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(
        map(str.strip, lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 0
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if line >= skipped and cells:
                yield line + 1, cells
            line = reader.line_num
    except csv.Error as error:
        if strict:
            raise InputError(
                f"line {line + 1}: a quote is misplaced or never closed, or the file is truncated ({error})"
            ) from None


def text_table(text: str, fit: Callable[[list[Row]], float], keep_empty: bool = False) -> Table:
    """Split by the delimiter whose first rows `fit` scores highest, unless Excel's `sep=` line names one.

    `keep_empty` keeps rows of empty cells. A line without even a delimiter is never a row.
    """
    named = re.match(r'"?sep=(.)"?[^\S\r\n]*[\r\n]', text, re.IGNORECASE)
    if named and named[1] in _DELIMITERS:
        delimiter = named[1]
    else:
        delimiter = max(
            _DELIMITERS, key=lambda d: fit(list(islice(filled(_split(text[: 2**20], d, 0, False)), HEAD_ROWS)))
        )
    limits.check("cells in the table", text.count(delimiter) + text.count("\n"), limits.TABLE_CELLS)
    rows = _split(text, delimiter, bool(named), True)
    kept = [row for row in rows if len(row[1]) > 1 or row[1][0]] if keep_empty else list(filled(rows))
    return Table(kept, "line", delimiter, ends_abruptly=not text.endswith(("\n", "\r")))
