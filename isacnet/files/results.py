"""What the writers of results share."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from isacnet.physics.network import Allocation
from isacnet.storage import write_text


def _as_text(cell: Any) -> Any:
    """A leading quote keeps a spreadsheet from running text as a formula."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows([_as_text(cell) for cell in row] for row in rows)
    write_text(path, text.getvalue())


def allocation_facts(allocation: Allocation) -> dict[str, Any]:
    """All of an allocation but its powers."""
    facts = {f.name: getattr(allocation, f.name) for f in fields(allocation) if not f.name.endswith("_power_w")}
    return facts | {"goal": allocation.goal and allocation.goal.record()}
