"""Self-contained HTML pages. All that goes into a template is escaped."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from isacnet.storage import write_text


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def write_html(path: Path, template: Path, **content: Any) -> None:
    import jinja2

    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent])
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    write_text(path, environment.get_template(template.name).render(content))
