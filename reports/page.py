"""HTML pages that stand alone, from the templates beside this module.

A page extends `base.html.j2`, and may use the macros of `parts.html.j2`.
"""

import base64
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from rdx.reports import numbers
from rdx.reports.estimate_table import as_text, in_words
from rdx.reports.text import counted, visible

_CODE = re.compile(r"`([a-z-][\w .:=,\[\]{}-]*)`")


def render_page(template: str, **context: Any) -> str:
    """The template filled in. Every value is escaped, and a missing one is an error."""
    return _environment().get_template(template).render(**context)


def _prose(text: str) -> Markup:
    """Plain text, with the keys and flags that it names between backticks set as code."""
    return Markup(_CODE.sub(r"<code><i>`</i>\1<i>`</i></code>", str(escape(visible(text)))))


def _columns(records: Sequence[Mapping[str, Any]]) -> dict[str, bool]:
    """The columns that are not wholly empty, and whether each holds only numbers."""
    numeric: dict[str, bool] = {}
    for column in dict.fromkeys(key for record in records for key in record):
        if values := [r[column] for r in records if as_text(r.get(column))]:
            numeric[column] = not any(isinstance(value, str | list | Mapping) for value in values)
    return numeric


def _data_uri(png: bytes) -> Markup:
    return Markup(f"data:image/png;base64,{base64.b64encode(png).decode()}")


def _shown(value: Any) -> Any:
    return visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        number=numbers.number,
        p_value=numbers.p_value,
        percent=numbers.percent,
        text=as_text,
        words=in_words,
        counted=counted,
        prose=_prose,
        columns=_columns,
        data_uri=_data_uri,
    )
    return environment
