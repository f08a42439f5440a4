"""Warnings about what the fit found, and how."""

from collections.abc import Iterator

import numpy as np

from linecause.engine.inference.final_fit import FinalFit
from linecause.engine.preparing.study import Study
from linecause.engine.schema.result import Caution, Diagnosis
from linecause.engine.schema.wording import counted, listed, place_words
from linecause.engine.terms.kinds.excursion import Excursion

# A finding rests on few products if they hold over this share of the evidence for it.
_CARRIED = 0.6
_SMALL = 300


def fit_cautions(study: Study, fit: FinalFit, result: Diagnosis) -> Iterator[Caution]:
    found, model = result.verdict == "causes_found", result.model
    if not study.safeguards:
        message = (
            "The paper preset has no safeguards: on data with no cause at all it usually names one."
        )
        yield Caution(code="no_safeguards", message=message, serious=True)
    if not model.converged:
        message = "The calculation did not settle, so the sizes of effects may be inexact."
        yield Caution(code="not_converged", message=message, serious=True)
    elif model.unconverged_resamples > 0.1 * study.settings.resamples:
        message = (
            f"The fit did not converge in {counted(model.unconverged_resamples, 'resample')}, "
            "so selection rates may be inexact."
        )
        yield Caution(code="not_converged", message=message)
    if not found:
        if any(lead.reason == "not_repeated" for lead in result.leads):
            message = (
                "A pattern showed in some periods or lots but did not repeat in the others, so it "
                "is not named as a cause. This is not an all-clear: see the leads."
            )
            yield Caution(code="weak_validation", message=message, serious=True)
        elif result.test and result.test.p_value <= result.test.level:
            message = (
                f"Something recorded goes with quality (p = {result.test.p_value:.3f}), but the "
                "data do not settle which column it is. This is not an all-clear."
            )
            yield Caution(code="unstable_selection", message=message, serious=True)
        return
    first = study.arrangement.numbers[result.findings[0].columns[0]]
    for kind, lines in (("variable", result.variables), ("stage", result.stages)):
        if not any(line.crucial for line in lines):
            message = (
                f"The data do not single out one {kind}. {study.cells_words([first])} is only the "
                "likeliest of several readings."
            )
            yield Caution(code=f"uncertain_{kind}", message=message, serious=True)
    if study.safeguards and study.response.dispersion == "one" and len(fit.influence) < _SMALL:
        message = (
            f"{len(fit.influence)} pass/fail results are few. There is evidence of a cause, but "
            "the weaker findings may be false: trust those with a selection rate near 1."
        )
        yield Caution(code="few_products", message=message, serious=True)
    for finding in result.findings:
        # An excursion's caution says where to look, and casts no doubt on it.
        if finding.caution and finding.status == "cause" and finding.kind != Excursion.name:
            yield Caution(code="cause_or_outcome", message=finding.caution, serious=True)
    if fit.separated:
        message = (
            "Beyond some reading nearly every product has the same outcome, so the effects may be "
            "larger than shown."
        )
        yield Caution(code="separation", message=message)
    few = max(3, min(len(fit.influence) // 100, 10))
    top = np.argsort(-fit.influence)[:few]
    if fit.influence[top].sum() > _CARRIED * fit.influence.sum():
        ids = study.products.ids
        names = [str(study.order.rows[row] + 1 if ids is None else ids[row]) for row in top]
        message = (
            f"Just {few} products carry most of this finding ({listed(names, 9)}). "
            "Check their records before acting on it."
        )
        yield Caution(code="few_products_carry_finding", message=message, serious=True)
    words = {
        (place.variable, place.stage): place_words(place) for place in study.arrangement.places
    }
    groups = [group for group in result.look_alikes if group.crucial]
    if groups:
        more = f" There are {len(groups)} such groups." if len(groups) > 1 else ""
        message = (
            f"These move together too closely to say which of them matters: "
            f"{listed([words[cell.variable, cell.stage] for cell in groups[0].cells])}.{more}"
        )
        yield Caution(
            code="look_alikes", message=message, serious=bool(result.causes[0].look_alikes)
        )
