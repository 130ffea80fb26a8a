"""Self-contained HTML pages. All that goes into a template is escaped."""

from pathlib import Path
from typing import Any

from isacnet.storage import write_text


def write_html(path: Path, template: Path, **content: Any) -> None:
    import jinja2

    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent])
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    write_text(path, environment.get_template(template.name).render(content))
