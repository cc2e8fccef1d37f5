"""Filling a template. Every text is escaped, unless it is Markup."""

import base64
from functools import cache
from pathlib import Path
from typing import Any

from ...verdicts import DOUBTFUL, FAILED, NOT_JUDGED, SOUND, UNUSABLE
from ..record import Header

_CSS_CLASSES = {
    SOUND: "sound",
    NOT_JUDGED: "doubtful",
    DOUBTFUL: "doubtful",
    UNUSABLE: "unusable",
    FAILED: "unusable",
}


def filled(template: str, **values: Any) -> str:
    page: str = _environment().get_template(template).render(**values)
    return page


def write_page(path: Path, page: str) -> None:
    path.write_text(page, encoding="utf-8", errors="replace")


def embedded(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def notebook_html(result: Header, preview: bytes) -> str:
    return filled("notebook.html", result=result, preview=embedded(preview))


@cache
def _environment() -> Any:
    import jinja2  # Only a report needs it.

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.globals["css_classes"] = _CSS_CLASSES
    return environment
