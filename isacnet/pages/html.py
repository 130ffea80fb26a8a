"""Self-contained HTML pages. All that goes into a template is escaped."""

import html
from pathlib import Path
from typing import Any


def page(template: Path, **content: Any) -> str:
    import jinja2

    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent])
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template.name).render(content)


def for_a_notebook(text: str) -> str:
    """In a frame, so that the page's styles and scripts and the notebook's stay apart."""
    style = "width: 100%; height: 46rem; border: 0; background: #fff"
    return f'<iframe sandbox="allow-scripts allow-popups" style="{style}" srcdoc="{html.escape(text)}"></iframe>'
