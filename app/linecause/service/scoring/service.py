"""Scoring products against a stored fit."""

from collections.abc import Mapping

import numpy as np

from linecause.engine import Scores
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.products import Flags, Floats, Ints, Texts
from linecause.engine.schema.result import Caution
from linecause.engine.schema.wording import counted, listed
from linecause.service.basis.problems import Problem
from linecause.service.fits.questions import adjusted, describe
from linecause.service.fits.schemas import Question
from linecause.service.scoring.derived import Stored, with_derived
from linecause.service.scoring.schemas import (
    ColumnContribution,
    Contribution,
    FindingContribution,
    OutOfRange,
    ProductScore,
    ScoresReply,
)
from linecause.service.scoring.scorers import Scorer
from linecause.tables import Table

MAX_PRODUCTS = 10_000
_MAX_EXPOSURE = 1e100


def score_table(
    scorer: Scorer, table: Table, top: int, stored: Stored | None = None
) -> ScoresReply:
    products, diagnosis = adjusted(table.products, scorer.question, scorer.known), scorer.diagnosis
    if len(products.x) > MAX_PRODUCTS:
        raise Problem(
            413,
            "too_large",
            f"There are {len(products.x):,} products; score at most {MAX_PRODUCTS:,} a request.",
        )
    _check_exposure(products.quality.exposure)
    products, of_derived = with_derived(products, scorer.derivations, stored)
    scores = scorer.predictor.score(products)
    missing = scores.missing[:, scorer.needed].sum(axis=1)
    levels = {(c.variable, c.stage or ""): c.values for c in products.columns if c.is_category}
    notices = (*table.warnings, *table.assumptions)
    return ScoresReply(
        fit_id=scorer.fit_id,
        verdict=diagnosis.verdict,
        mean_quality=diagnosis.data.mean_quality,
        products=[
            ProductScore(
                id=None if products.ids is None else str(products.ids[row]),
                predicted_quality=scores.quality[row],
                contributions=_contributions(scorer, readings, scores.contributions[row], top),
                by_column=_by_column(scorer, scores, levels, row, top),
                by_finding=_by_finding(scorer, scores.by_finding[row], top),
                out_of_range=_out_of_range(scorer, readings, scores.outside[row]),
                missing_readings=missing[row],
            )
            for row, readings in enumerate(scores.readings)
        ],
        warnings=[
            *(Caution(code=n.code, message=n.message, serious=n.serious) for n in notices),
            *(caution for caution in diagnosis.warnings if caution.serious),
            *(_lag_caution(finding) for finding in diagnosis.findings if finding.lag),
            *_kept_cautions(scorer),
            *of_derived,
        ],
    )


def _lag_caution(finding: Finding) -> Caution:
    return Caution(
        code="lagged_readings",
        message=f"{listed(finding.columns)} acts {counted(finding.lag or 0, 'row')} later, and "
        "each row was scored with its own readings. To score one moment, send the reading from "
        "that many rows before it.",
    )


def _kept_cautions(scorer: Scorer) -> list[Caution]:
    if not scorer.question.keep:
        return []
    kept = listed(describe(Question(keep=scorer.question.keep)))
    message = f"The fit saw products {kept}, and may not hold for others."
    return [Caution(code="narrowed_fit", message=message)]


def _check_exposure(exposure: Floats | None) -> None:
    if exposure is None:
        return
    for row in np.flatnonzero((exposure <= 0) | (exposure > _MAX_EXPOSURE))[:1]:
        raise Problem(
            422,
            "invalid_quality",
            f"The exposure of product {row + 1} is {exposure[row]:g}; it must be above 0 and at "
            f"most {_MAX_EXPOSURE:g}.",
        )


def _contributions(
    scorer: Scorer, readings: Floats, pushes: Floats, top: int
) -> list[Contribution]:
    blamed = scorer.crucial & ~np.isnan(readings) & (pushes != 0)
    cells = scorer.diagnosis.cells
    return [
        Contribution(
            variable=cells[k].variable,
            stage=cells[k].stage,
            column=cells[k].column,
            reading=readings[k],
            typical=scorer.predictor.centre[k],
            contribution=pushes[k],
        )
        for k in _worst_first(scorer, pushes, blamed)[:top]
    ]


def _by_column(
    scorer: Scorer,
    scores: Scores,
    levels: Mapping[tuple[str, str], Floats | Texts],
    row: int,
    top: int,
) -> list[ColumnContribution]:
    pushes, parts = scores.contributions[row], []
    for k in _worst_first(scorer, pushes, scorer.crucial & (pushes != 0))[:top]:
        cell, missing = scorer.diagnosis.cells[k], bool(scores.missing[row, k])
        is_reading, texts = cell.levels is None, levels.get((cell.variable, cell.stage))
        parts.append(
            ColumnContribution(
                column=cell.column,
                reading=scores.readings[row, k] if is_reading and not missing else None,
                level=None if texts is None or missing else str(texts[row]),
                missing=missing,
                typical=scorer.predictor.centre[k] if is_reading else None,
                contribution=pushes[k],
            )
        )
    return parts


def _by_finding(scorer: Scorer, pushes: Floats, top: int) -> list[FindingContribution]:
    findings = scorer.diagnosis.findings
    sign = -1 if scorer.diagnosis.data.higher_is == "better" else 1
    return [
        FindingContribution(
            number=k,
            kind=findings[k].kind,
            columns=findings[k].columns,
            description=findings[k].description,
            contribution=pushes[k],
            flagged=_is_behind(findings[k], sign * pushes[k]),
        )
        for k in _worst_first(scorer, pushes, scorer.causes & (pushes != 0))[:top].tolist()
    ]


def _is_behind(finding: Finding, harm: float) -> bool:
    low = finding.lower_cutoff
    return bool(harm > finding.cutoff or (low is not None and harm < low))


def _worst_first(scorer: Scorer, pushes: Floats, among: Flags) -> Ints:
    places, higher_is = np.flatnonzero(among), scorer.diagnosis.data.higher_is
    pushes = pushes[places]
    harm = pushes if higher_is == "worse" else -pushes if higher_is == "better" else abs(pushes)
    return places[np.argsort(-harm, kind="stable")]


def _out_of_range(scorer: Scorer, readings: Floats, outside: Flags) -> list[OutOfRange]:
    cells = scorer.diagnosis.cells
    return [
        OutOfRange(
            variable=cells[k].variable,
            stage=cells[k].stage,
            column=cells[k].column,
            reading=readings[k],
            low=scorer.predictor.low[k],
            high=scorer.predictor.high[k],
        )
        for k in np.flatnonzero(outside)
    ]
