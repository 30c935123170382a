"""The report: one HTML page that opens offline and prints well."""

import base64
from collections.abc import Mapping

import jinja2

from excursion.io.results import wording


def render(summary: wording.Summary, pictures: Mapping[str, bytes]) -> str:
    """The page for a summary, with the PNG files "sets" and "check" inside it."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("excursion.io.results", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": wording.percent,
        "exact": "{:.15g}".format,
        "short": "{:.6g}".format,
        "whole": "{:,}".format,
    }
    images = {name: base64.b64encode(content).decode() for name, content in pictures.items()}
    return environment.get_template("report.html").render(s=summary, say=wording, images=images)
