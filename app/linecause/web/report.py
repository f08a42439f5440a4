"""The report: one HTML file with no script and no link to anything, laid out for paper."""

import base64
import hashlib
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files

from markupsafe import Markup

from linecause._version import __version__
from linecause.engine.products import Products
from linecause.engine.result import CellName, Diagnosis
from linecause.engine.settings import Settings
from linecause.web.evidence import cell_evidence
from linecause.web.findings import findings
from linecause.web.templating import render

CAUSES_WITH_EVIDENCE = 6
SUSPECTS_WITH_EVIDENCE = 3


def render_report(
    diagnosis: Diagnosis,
    products: Products,
    title: str,
    settings: Settings,
    source: str = "",
) -> str:
    """`products` need hold only the `reported_cells`; `source` says where the fit is kept."""
    return render(
        "report.html",
        title=title,
        findings=findings(diagnosis, products, settings),
        evidence=[cell_evidence(diagnosis, products, cell) for cell in reported_cells(diagnosis)],
        source=source,
        style=Markup(_style()),
        policy=report_policy(),
        written=datetime.now(UTC),
        version=__version__,
    )


def reported_cells(diagnosis: Diagnosis) -> list[CellName]:
    return [*diagnosis.causes[:CAUSES_WITH_EVIDENCE], *diagnosis.suspects[:SUSPECTS_WITH_EVIDENCE]]


@cache
def report_policy() -> str:
    """The content policy that the file carries: its own style sheet and nothing else."""
    digest = base64.b64encode(hashlib.sha256(_style().encode()).digest()).decode()
    return f"default-src 'none'; img-src data:; style-src 'sha256-{digest}'"


@cache
def _style() -> str:
    static = files("linecause.web") / "static"
    sheets = ("base.css", "charts.css", "result.css", "report.css")
    return "".join((static / name).read_text(encoding="utf-8") for name in sheets)
