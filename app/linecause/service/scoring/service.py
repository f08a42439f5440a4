"""Scoring products against a stored fit."""

from collections.abc import Mapping, Sequence

import numpy as np

from linecause.engine import Scores
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.products import Flags, Floats, Ints, Products, Texts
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
    ScoreOptions,
    ScoresReply,
)
from linecause.service.scoring.scorers import Scorer
from linecause.tables import Table
from linecause.tables.basis.errors import quoted

MAX_PRODUCTS = 10_000
_MAX_EXPOSURE = 1e100


def score_table(
    scorer: Scorer, table: Table, options: ScoreOptions, stored: Stored | None = None
) -> ScoresReply:
    notices = (*table.warnings, *table.assumptions)
    cautions = [Caution(code=n.code, message=n.message, serious=n.serious) for n in notices]
    return score_products(scorer, table.products, options, stored, cautions)


def score_products(
    scorer: Scorer,
    products: Products,
    options: ScoreOptions,
    stored: Stored | None = None,
    cautions: Sequence[Caution] = (),
) -> ScoresReply:
    products = adjusted(products, scorer.question, scorer.known)
    diagnosis, top = scorer.diagnosis, options.top
    if len(products.x) > MAX_PRODUCTS:
        raise Problem(
            413,
            "too_large",
            f"There are {len(products.x):,} products; score at most {MAX_PRODUCTS:,} a request.",
        )
    _check_exposure(products.quality.exposure)
    products, of_derived = with_derived(products, scorer.derivations, stored)
    scores = scorer.predictor.score(products, finished=options.finished)
    missing = scores.missing[:, scorer.needed].sum(axis=1)
    levels = {(c.variable, c.stage or ""): c.values for c in products.columns if c.is_category}
    limits = diagnosis.operating_window.limits if diagnosis.operating_window else []
    ordered = diagnosis.outlook.ordered if diagnosis.outlook else products.ordered
    stages = scorer.stages if ordered else []
    to_come = {stage: stages[step:] for step, stage in enumerate(["", *stages])}
    # Under `no_cause_found` the model may have weights, and so forecasts, but nothing is blamed.
    blamed = scorer.crucial | ((scores.carried != 0) & scorer.crucial.any())
    return ScoresReply(
        fit_id=scorer.fit_id,
        verdict=diagnosis.verdict,
        mean_quality=diagnosis.data.mean_quality,
        products=[
            ProductScore(
                id=None if products.ids is None else str(products.ids[row]),
                predicted_quality=scores.quality[row],
                contributions=_contributions(
                    scorer, readings, scores.contributions[row], blamed[row], top
                ),
                by_column=_by_column(scorer, scores, levels, row, blamed[row], top),
                by_finding=_by_finding(scorer, scores.by_finding[row], scores.behind[row], top),
                out_of_range=_out_of_range(scorer, readings, scores.outside[row]),
                missing_readings=missing[row],
                reached=str(scores.reached[row]) or None,
                stages_to_come=to_come[scores.reached[row]],
                outside_limits=[
                    limits[k].column for k in np.flatnonzero(scores.outside_limits[row])
                ],
            )
            for row, readings in enumerate(scores.readings)
        ],
        warnings=[
            *cautions,
            *(_unseen_caution(name, texts) for name, texts in scores.unseen_levels.items()),
            *_forecast_cautions(scorer, scores),
            *(caution for caution in diagnosis.warnings if caution.serious),
            *(_lag_caution(finding) for finding in diagnosis.findings if finding.lag),
            *_kept_cautions(scorer),
            *of_derived,
        ],
    )


def _unseen_caution(name: str, texts: Texts) -> Caution:
    new = texts[texts != ""].tolist()
    levels = listed([quoted(level) for level in dict.fromkeys(new)], 5)
    return Caution(
        code="unseen_level",
        message=f"The fit never saw {levels} in {quoted(name)} ({counted(len(new), 'product')}). "
        "The score is the average over those that it saw, and the truth may be worse.",
    )


def _forecast_cautions(scorer: Scorer, scores: Scores) -> list[Caution]:
    if scorer.diagnosis.outlook or not scores.pending[:, scorer.crucial].any():
        return []
    message = (
        "This fit is from before 0.3.0 and cannot forecast the stages to come, so they count as "
        "average. Fit again for scores that use what the earlier stages say of them."
    )
    return [Caution(code="no_forecast", message=message)]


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
    scorer: Scorer, readings: Floats, pushes: Floats, blamed: Flags, top: int
) -> list[Contribution]:
    blamed = blamed & ~np.isnan(readings) & (pushes != 0)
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
    blamed: Flags,
    top: int,
) -> list[ColumnContribution]:
    pushes, parts = scores.contributions[row], []
    for k in _worst_first(scorer, pushes, blamed & (pushes != 0))[:top]:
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


def _by_finding(
    scorer: Scorer, pushes: Floats, behind: Flags, top: int
) -> list[FindingContribution]:
    findings = scorer.diagnosis.findings
    return [
        FindingContribution(
            number=k,
            kind=findings[k].kind,
            columns=findings[k].columns,
            description=findings[k].description,
            contribution=pushes[k],
            flagged=bool(behind[k]),
        )
        for k in _worst_first(scorer, pushes, scorer.causes & (pushes != 0))[:top].tolist()
    ]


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
