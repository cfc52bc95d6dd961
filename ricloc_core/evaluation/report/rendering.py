"""Filling the templates with the sections' data. Jinja2 escapes every value, and an undefined name is an error."""

import base64
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined


@dataclass(frozen=True, eq=False)
class Section:
    """A part of a page: the name of a file in `templates/`, and the variables that it uses."""

    template: str
    data: Mapping[str, Any]


def render_page(sections: Iterable[Section | None]) -> str:
    """A whole HTML document. None stands for a section that has nothing to show."""
    rendered = [_TEMPLATES.get_template(section.template).render(section.data) for section in sections if section]
    return _TEMPLATES.get_template("page.html").render(rendered_sections=rendered)


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _length(metres: float) -> str:
    return f"{100 * metres:.1f} cm" if metres < 0.1 else f"{metres:.2f} m" if metres < 10 else f"{metres:.0f} m"


def _cell(value: Any) -> str:
    """A value of `summary.json` as the text of a table's cell. A list is an interval."""
    if isinstance(value, list):
        return " to ".join(map(_cell, value))
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "–" if value is None else str(value)


_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters.update(base64=_base64, cell=_cell, counted=_counted, length_in_words=_length, formatted=format)
