"""The diagnosis that a notebook gets: it shows itself, and writes its report."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path

import numpy as np

from linecause import engine
from linecause.engine.schema.result import Caution
from linecause.engine.schema.wording import counted, listed
from linecause.service.exports import overview
from linecause.web import leads

_MOST_SHOWN = 12
_LEFT = ' style="text-align: left; vertical-align: top"'


@dataclass(frozen=True)
class _Basis:
    """What the report needs besides the result."""

    products: engine.Products
    settings: engine.Settings
    title: str


class Diagnosis(engine.Diagnosis):
    """The result of a fit."""

    # A slot, so that the data stay out of `vars`, `asdict`, `to_dict` and comparisons.
    __slots__ = ("_basis",)
    _basis: _Basis

    def write_report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write the report, one HTML file that needs nothing else.

        Raises:
            InputError: The file cannot be written, or this diagnosis was built by hand.
        """
        from linecause.web.report import render_report

        if not isinstance(path, str | os.PathLike):
            raise engine.InputError(
                "invalid_argument", f"path must name a file, and is a {type(path).__name__}."
            )
        if not hasattr(self, "_basis"):
            raise engine.InputError(
                "invalid_argument",
                "The report draws the products, which only a diagnosis from analyze or diagnose "
                "has.",
            )
        basis, file = self._basis, Path(path).expanduser()
        if file.exists() and file.suffix.lower() not in (".html", ".htm"):
            raise engine.InputError(
                "invalid_path", f"{file} exists and may hold data. Name a file that ends in .html."
            )
        report = render_report(self, basis.products, title or basis.title, basis.settings)
        try:
            file.write_text(report, "utf-8", errors="replace")
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise engine.InputError("invalid_path", f"{file}: {reason}.") from None

    def __repr__(self) -> str:
        parts = [f"{self.verdict} in {counted(self.data.n_products, 'product')}"]
        for status in ("cause", "suspect"):
            if names := [" + ".join(f.columns[:2]) for f in self.findings if f.status == status]:
                parts.append(f"{status}s: {listed(names)}")
        if self.leads:
            parts.append(f"leads: {listed([' + '.join(lead.columns[:2]) for lead in self.leads])}")
        if self.episodes:
            parts.append(counted(len(self.episodes), "episode"))
        if self.warnings:
            parts.append(counted(len(self.warnings), "warning"))
        # A summary that does not open with the action opens with a warning.
        action = self.action.instruction if self.action else ""
        opening = f"{action} " if action and self.summary.startswith(action) else ""
        return f"<Diagnosis {opening}{'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        # Jupyter would set the text between two dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(_html(self))}</div>'


def fit(
    products: engine.Products, settings: engine.Settings, title: str, notes: Sequence[Caution]
) -> Diagnosis:
    """Fit the products. `notes` are what was noticed while they were read."""
    found = engine.diagnose(products, settings)
    diagnosis = Diagnosis(**vars(engine.with_reading_cautions(found, notes)))
    resolved = engine.resolve_settings(settings, products.quality, *products.x.shape[1:])
    diagnosis._basis = _Basis(_named_columns(products, found), resolved, title)
    return diagnosis


def _named_columns(products: engine.Products, found: engine.Diagnosis) -> engine.Products:
    """A copy of only what a report can draw: results are kept, and callers reuse their arrays."""
    names = {name for episode in found.episodes for name in episode.explained_by}
    names.update(each.column for episode in found.episodes for each in episode.departures)
    for finding in found.findings:
        names.update(finding.columns, finding.origin.path if finding.origin else ())
        names.update(name for p in finding.pushes for f in p.factors for name in f.columns)
    places = {(cell.variable, cell.stage) for cell in found.cells if cell.column in names}
    variables = {variable for variable, _ in places}
    rows = [j for j, variable in enumerate(products.variables) if variable in variables]
    return replace(
        products,
        x=products.x[:, rows],
        variables=tuple(products.variables[j] for j in rows),
        columns=tuple(c for c in products.columns if (c.variable, c.stage or "") in places),
        outcomes={},
        guessed_outcomes={},
    ).take(np.arange(len(products.x)))


def _html(diagnosis: Diagnosis) -> Iterator[str]:
    opening, rest = overview.headline(diagnosis)
    yield f"<p><b>{escape(opening)}</b> {escape(rest)}</p>"
    for caution in diagnosis.warnings:
        if caution.serious:
            yield f"<p><b>Take care:</b> {escape(caution.message)}</p>"
    if limits := overview.limits(diagnosis):
        items = "".join(f"<li>{escape(limit)}</li>" for limit in limits)
        yield f"<p><b>Limits to hold</b></p><ul>{items}</ul>"
    if worth := overview.worth(diagnosis):
        yield f"<p>{escape(worth)}</p>"
    yield from _findings_html(diagnosis)
    if diagnosis.leads:
        yield from _leads_html(diagnosis)
    quality, products = escape(diagnosis.data.quality), diagnosis.data.n_products
    yield f"<p>{counted(products, 'product')}; quality is <i>{quality}</i>.</p><ul>"
    for caution in diagnosis.warnings:
        if not caution.serious:
            label = "Assumed" if caution.code.startswith("assumed_") else "Warning"
            yield f"<li>{label}: {escape(caution.message)}</li>"
    yield "</ul>"


def _findings_html(diagnosis: Diagnosis) -> Iterator[str]:
    told = overview.statements(diagnosis)
    rows = [
        ("Cause", each.title, each.description, overview.share_words(each.explained))
        for each in told
        if not each.is_minor
    ]
    for suspect in overview.suspects(diagnosis):
        origin = suspect.origin.description if suspect.origin else None
        words = " ".join(filter(None, [suspect.description, origin, suspect.caution]))
        rows.append(("Suspect", listed(suspect.columns), words, ""))
    if rows:
        yield "<table>" + _row("th", ("Finding", "Where", "What the data show", "Explains"))
        yield from (_row("td", row) for row in rows[:_MOST_SHOWN])
        yield "</table>"
    if len(rows) > _MOST_SHOWN:
        yield f"<p>{len(rows) - _MOST_SHOWN} more are in <code>findings</code>.</p>"
    if minor := [each for each in told if each.is_minor]:
        yield f"<p>{escape(overview.minor_words(minor))}</p>"
    if told:
        yield f"<p>{overview.CONFIRM}</p>"


def _leads_html(diagnosis: Diagnosis) -> Iterator[str]:
    yield f"<p><b>{leads.TITLE}.</b> {leads.STANDING}</p>"
    yield "<table>" + _row("th", ("Lead", "Why no cause", "What the data show", "Chance"))
    for each in leads.show_leads(diagnosis):
        yield _row(
            "td", (listed(each.lead.columns), each.reason, each.lead.description, each.chance)
        )
    yield "</table>"
    if any(lead.chance is not None for lead in diagnosis.leads):
        yield f"<p>{leads.CHANCE_MEANS}</p>"


def _row(tag: str, texts: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}{_LEFT}>{escape(text)}</{tag}>' for text in texts)}</tr>"
