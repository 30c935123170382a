"""The report: one HTML page that opens offline and prints well. It loads Matplotlib."""

import base64
from collections.abc import Mapping

import jinja2

from excursion import plot
from excursion.analysis.result import Analysis
from excursion.io.results import wording
from excursion.plot.style import png


def pictures(result: Analysis) -> dict[str, bytes]:
    """The PNG files "sets" and "check"."""
    runs = result.runs
    crashed = result.setting.space.encode(runs.inputs, "runs")[~runs.finished]
    return {
        "sets": png(
            plot.sets, result.safe, outer=result.outer, ranges=result.ranges, crashed=crashed
        ),
        "check": png(plot.check, result.check, output=runs.output_name),
    }


def render(summary: wording.Summary, pictures: Mapping[str, bytes]) -> str:
    """The page for a summary, with its `pictures` inside it."""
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
        "whole": "{:,}".format,
    }
    images = {name: base64.b64encode(content).decode() for name, content in pictures.items()}
    return environment.get_template("report.html").render(s=summary, say=wording, images=images)
