"""Fill a page's template. Everything is escaped, so that users' names stay text."""

import math
from base64 import b64encode
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup


def render(template: str, **values: Any) -> str:
    loader = PackageLoader(__package__, "templates")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    pages.globals["source"] = lambda name: Markup(loader.get_source(pages, name)[0])
    pages.filters |= {"number": number, "base64": lambda data: b64encode(data).decode()}
    return pages.get_template(template).render(values)


def number(value: float | None, form: str = ",.2f", unit: str = "") -> str:
    return "-" if value is None or math.isnan(value) else f"{value:{form}}{unit}"
