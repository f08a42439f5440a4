"""The report: one HTML file with no script and no link to anything, laid out for paper."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files

from markupsafe import Markup

from linecause._version import __version__
from linecause.engine.schema.products import Products
from linecause.engine.schema.result import Diagnosis
from linecause.engine.schema.settings import Settings
from linecause.web.result import present
from linecause.web.templating import render


def render_report(
    diagnosis: Diagnosis,
    products: Products,
    title: str,
    settings: Settings,
    source: str = "",
    question: Sequence[str] = (),
) -> str:
    """`products` need hold only the `drawn_cells`.

    `source` says where the fit is kept, and `question` how it was narrowed.
    """
    return render(
        "report.html",
        title=title,
        result=present(diagnosis, products, settings, on_paper=True),
        source=source,
        question=question,
        style=Markup(_style()),
        policy=report_policy(),
        written=datetime.now(UTC),
        version=__version__,
    )


@cache
def report_policy() -> str:
    """The content policy that the file carries: its own style sheet and nothing else."""
    digest = base64.b64encode(hashlib.sha256(_style().encode()).digest()).decode()
    return f"default-src 'none'; img-src data:; style-src 'sha256-{digest}'"


@cache
def _style() -> str:
    static = files("linecause.web") / "static"
    sheets = ("base.css", "charts.css", "map.css", "result.css", "report.css")
    return "".join((static / name).read_text(encoding="utf-8") for name in sheets)
