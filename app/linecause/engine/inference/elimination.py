"""Backward elimination by Wald's test, so that no cause has an interval that spans zero."""

from dataclasses import replace

import numpy as np

from linecause.engine.glm.significance import Z_95
from linecause.engine.inference.final_fit import FinalFit, final_fit
from linecause.engine.inference.plan import Plan
from linecause.engine.inference.selection import Selected
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags


def eliminate_backwards(
    study: Study, plan: Plan, selected: Selected
) -> tuple[Selected, FinalFit, Flags]:
    """Refits without the weakest line or term until each has an effect of its own to show.

    Returns what is left, its fit, and the block's crucial cells (s, t).
    """
    while True:
        fit = final_fit(study, plan, selected)
        clear = selected.linear & fit.clear
        own = np.abs(fit.terms / fit.term_errors)[len(fit.terms) - len(selected.terms) :]
        own[[each.term.exact for each in selected.terms]] = np.inf
        if own.min(initial=np.inf) < Z_95:
            terms = [term for k, term in enumerate(selected.terms) if k != own.argmin()]
            selected = replace(selected, terms=terms)
            continue
        # Crucial variables and stages cross in cells that may have no effect of their own. A cell
        # counts if its own effect is clear, or if it is the strongest that its line has.
        size = np.abs(fit.b) * selected.linear
        if study.terms_compete:
            size /= np.maximum(fit.tied_errors, 1e-300)
        crucial, weakest = clear.copy(), (Z_95, 0, -1)
        for axis in (1, 0):
            best, lacking = size.max(axis=axis), ~crucial.any(axis=axis)
            lacking &= selected.linear.any(axis=axis)
            crucial |= (size == np.expand_dims(best, axis)) & np.expand_dims(lacking, axis)
            # Of two copies of a sensor, the later goes.
            lines = [(round(float(best[k]), 3), -int(k), axis) for k in np.flatnonzero(lacking)]
            weakest = min([weakest, *lines])
        if weakest[2] < 0 or not study.terms_compete:
            return selected, fit, crucial & (size > 0)
        linear = selected.linear.copy()
        (linear if weakest[2] == 1 else linear.T)[-weakest[1]] = False
        selected = replace(selected, linear=linear)
