"""What a fit asks of its dataset: which products, which columns, and which quality."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy.orm import Session

from linecause.engine.preparing.derived import as_column
from linecause.engine.schema.derivation import Derivation
from linecause.engine.schema.products import Flags, Floats, Ints, Products, Quality, Texts
from linecause.service.basis.problems import Problem
from linecause.service.datasets.models import Dataset
from linecause.service.datasets.versions import load_products
from linecause.service.datasets.windows import Window, rows_in
from linecause.service.fits.derived import categories_of, derivable_names, with_derived
from linecause.service.fits.schemas import Question
from linecause.service.fits.tried import as_candidates
from linecause.tables import Known
from linecause.tables.assembly.direction import direction, is_binary
from linecause.tables.basis.errors import listed, quoted

_ROLES = {
    "try_as_cause": ("outcome",),
    "leave_out": ("candidate", "covariate", "outcome"),
    "adjust_for": ("candidate", "covariate"),
    "keep": ("candidate", "covariate", "group"),
    "quality": ("quality", "outcome"),
    "target": ("candidate", "covariate", "outcome"),
}
_ROLE_WORDS = {
    "candidate": "a possible cause",
    "covariate": "adjusted for",
    "quality": "the quality",
    "outcome": "another result",
    "product": "the product id",
    "time": "the time",
    "group": "the lot",
    "ignored": "not stored",
}
_ORDER_WORDS = {"time": "rows in production order", "none": "rows in no order"}


@dataclass(frozen=True)
class Asked:
    products: Products
    rows: Ints
    """Their positions in the dataset."""


def describe(question: Question) -> list[str]:
    """Short phrases, such as "without force" or "only where grade is A"; none if it is plain."""
    phrases = [f"quality is {question.quality}"] if question.quality else []
    if question.defects:
        phrases.append(f"only the defect {_either(question.defects)}")
    if question.good:
        phrases.append(f"{_either(question.good)} is good")
    if question.higher_is:
        phrases.append(f"higher is {question.higher_is}")
    if question.target is not None:
        target = question.target
        phrases.append(f"the target is {target if isinstance(target, str) else f'{target:.12g}'}")
    phrases += [f"only where {name} is {_either(some)}" for name, some in question.keep.items()]
    if question.row_order:
        phrases.append(_ORDER_WORDS[question.row_order])
    gone = {*question.leave_out, *question.adjust_for}
    phrases += [f"{name} tried as a cause" for name in question.try_as_cause if name not in gone]
    phrases += [f"without {name}" for name in question.leave_out]
    return phrases + [f"adjusted for {name}" for name in question.adjust_for]


def _either(levels: Sequence[str]) -> str:
    return " or ".join(level or "blank" for level in levels)


def check_names(question: Question, known: Known) -> None:
    tried = set(question.try_as_cause)
    if both := tried & {question.quality or known.quality_name, known.quality_name}:
        raise _refusal(f"{listed(sorted(both))} is quality, and so cannot be tried as its cause.")
    named = {
        "try_as_cause": question.try_as_cause,
        "leave_out": question.leave_out,
        "adjust_for": question.adjust_for,
        "keep": list(question.keep),
        "quality": [question.quality] if question.quality else [],
        "target": _target_columns(question),
    }
    for key, names in named.items():
        usable = {column.name for column in known.columns if column.role in _ROLES[key]}
        if key == "quality":
            usable.add(known.quality_name)
        elif key == "leave_out":
            usable = usable - {known.quality_name} | derivable_names(known)
        elif key != "try_as_cause":
            usable |= tried
        for name in names:
            if name not in usable:
                raise _unusable(key, name, usable, known)
    if both := set(question.leave_out) & set(question.adjust_for):
        raise _refusal(f"{listed(sorted(both))} cannot be both left out and adjusted for.")
    if both := set(question.defects) & set(question.good):
        raise _refusal(f"{listed(sorted(both))} cannot be both a defect and good.")
    if question.higher_is and (question.defects or question.good):
        raise _refusal("question.higher_is is for an amount, so not with `defects` or `good`.")
    own = question.quality in (None, known.quality_name)
    if question.target is not None and own and isinstance(known.layout.target, str):
        raise _refusal(f"{quoted(known.quality_name)} is a deviation from its target already.")
    if question.target is not None and (question.higher_is or question.defects or question.good):
        raise _refusal(
            "question.target is the best value of a measurement, so not with `higher_is`, "
            "`defects` or `good`."
        )
    gone = {*question.leave_out, *question.adjust_for}
    candidates = (c for c in known.columns if c.role == "candidate" or c.name in tried)
    if gone and all(c.name in gone or c.is_empty for c in candidates):
        raise _refusal("The question leaves no column that could be a cause.")


def deciding(question: Question) -> list[str]:
    """The columns that decide which products are asked about, and what their quality is."""
    return [*question.keep, *_target_columns(question)]


def _target_columns(question: Question) -> list[str]:
    return [question.target] if isinstance(question.target, str) else []


def _unusable(key: str, name: str, usable: set[str], known: Known) -> Problem:
    others = f"It can take {listed(sorted(usable)) or 'none of its columns'}."
    role = next((column.role for column in known.columns if column.name == name), None)
    if role is not None:
        return _refusal(
            f"question.{key} cannot take {quoted(name)}, which in this dataset is "
            f"{_ROLE_WORDS.get(role, role)}. {others}"
        )
    near = get_close_matches(name, usable, n=1)
    hint = f"Did you mean {quoted(near[0])}?" if near else others
    message = f"question.{key} names {quoted(name)}, which the dataset does not have. {hint}"
    return Problem(422, "unknown_column", message)


def _refusal(message: str) -> Problem:
    return Problem(422, "invalid_question", message)


def check_levels(question: Question, everything: Products) -> None:
    """`everything` is the whole dataset, with the columns that the question keeps levels of."""
    quality = question.quality or everything.quality.name
    wanted = [("keep", name, _values(everything, name), v) for name, v in question.keep.items()]
    for key, classes in (("defects", question.defects), ("good", question.good)):
        if classes:
            wanted.append((key, quality, _classes(everything, quality), classes))
    for key, name, values, levels in wanted:
        seen: NDArray[Any] = np.unique(values)
        for level in levels:
            if not _among(seen, [level]).any():
                shown = [each if isinstance(each, str) else f"{each:g}" for each in seen.tolist()]
                raise Problem(
                    422,
                    "unknown_level",
                    f"question.{key}: {quoted(name)} is never {quoted(level)}. Its values are "
                    f"{listed(shown)}.",
                )


def narrow(everything: Products, window: Window | None, question: Question) -> Asked:
    """The products that the question keeps, with its quality. `last` counts among those."""
    quality, kept = _quality(everything, question)
    if question.target is not None:
        quality = _with_target(everything, quality, question.target)
    for name, levels in question.keep.items():
        kept &= _among(_values(everything, name), levels)
    rows = np.flatnonzero(kept)
    time = None if everything.time is None else everything.time[rows]
    rows = rows[rows_in(window, quality.values[rows], time)]
    return Asked(replace(everything, quality=quality).take(rows), rows)


def load_asked(
    session: Session,
    dataset: Dataset,
    version: int,
    window: Window | None,
    question: Question,
    *,
    variables: Sequence[str] | None = None,
    stages: Sequence[str] | None = None,
    columns: Collection[str] | None = None,
    derivations: Sequence[Derivation] = (),
) -> Asked:
    """The keywords pick some candidates, as those of `load_products` do. `columns` may name derived
    ones, which are computed by a fit's own `derivations` if those are given."""
    needed = {*deciding(question), *question.adjust_for}
    is_whole = variables is None and stages is None and columns is None
    derives = is_whole or not derivable_names(dataset.known).isdisjoint(columns or ())
    needed |= categories_of(dataset.known) if derives else set()
    everything = load_products(session, dataset, version, columns={*needed, *(columns or ())})
    everything = replace(everything, derived=None if derives else ())
    if derives:
        ordered = replace(everything, row_order=question.row_order or everything.row_order)
        everything = with_derived(ordered, question.leave_out, derivations)
    asked = narrow(everything, window, question)
    labelled = adjusted(asked.products, question, dataset.known)
    if columns is not None:
        every = (*labelled.columns, *map(as_column, labelled.derived or ()))
        wanted = tuple(column for column in every if column.name in columns)
        return replace(asked, products=replace(labelled, columns=wanted))

    span = window and window.model_copy(update={"last": None})
    loaded = load_products(session, dataset, version, span, variables=variables, stages=stages)
    if len(asked.rows) < len(loaded.x):
        spanned = rows_in(span, everything.quality.values, everything.time)
        loaded = loaded.take(np.searchsorted(spanned, asked.rows))
    gone = {*question.leave_out, *question.adjust_for, *_target_columns(question)}
    for name in gone:
        # These readings were loaded for this call alone, and a copy could be gigabytes.
        cell = loaded.column(name)
        if cell is not None and not cell.is_category:
            cell.values[:] = np.nan
    tried = (
        column
        for column in labelled.columns
        if column.name in question.try_as_cause
        and (variables is None or column.variable in variables)
        and (stages is None or (column.stage or "") in stages)
    )
    products = replace(
        loaded,
        quality=labelled.quality,
        covariates=labelled.covariates,
        columns=(*(column for column in loaded.columns if column.name not in gone), *tried),
        outcomes=labelled.outcomes,
        guessed_outcomes=_guessed(loaded, question),
        row_order=labelled.row_order,
        derived=labelled.derived,
    )
    return replace(asked, products=products)


def _guessed(products: Products, question: Question) -> dict[str, str]:
    """The outcomes that may still be leads, given products with the dataset's own quality."""
    own = products.quality.name
    settled = {own, question.quality, *question.try_as_cause, *question.leave_out}
    guessed = {k: v for k, v in products.guessed_outcomes.items() if k not in settled}
    if question.quality in (None, own):
        return guessed
    # A reason such as being a near-copy of quality would not be true of the one now asked about.
    return dict.fromkeys(guessed, f"it was taken for a result beside {own}")


def adjusted(products: Products, question: Question, known: Known) -> Products:
    """Products in the dataset's form, with the columns, covariates and order of the question."""
    products = as_candidates(products, question.try_as_cause, known)
    products = replace(products, row_order=question.row_order or products.row_order)
    covariates = {k: v for k, v in products.covariates.items() if k not in question.leave_out}
    for name in question.adjust_for:
        if (column := products.column(name)) is not None:
            covariates[name] = column.values
    quality = products.quality
    if question.quality not in (None, quality.name) or question.defects or question.good:
        quality = replace(quality, trials=None, exposure=None)
    gone = {*question.leave_out, *question.adjust_for}
    columns = tuple(column for column in products.columns if column.name not in gone)
    return replace(products, quality=quality, covariates=covariates, columns=columns)


def _quality(products: Products, question: Question) -> tuple[Quality, Flags]:
    """The quality asked about, and the products that have a part in the comparison."""
    own, everyone = products.quality, np.ones(len(products.x), bool)
    name = question.quality or own.name
    if not (question.defects or question.good):
        if name == own.name:
            if question.higher_is:
                return replace(own, higher_is=question.higher_is, target=None), everyone
            return own, everyone
        values = products.outcomes[name]
        if values.dtype.kind == "U":
            raise _refusal(
                f"{quoted(name)} holds classes: {listed(np.unique(values).tolist())}. Name those "
                "that are the defect as question.defects, or those that are good as question.good."
            )
        numbers = np.asarray(values, float)
        higher_is = question.higher_is or direction(numbers, name)
        return Quality(numbers, name, higher_is=higher_is), everyone

    classes = _classes(products, name)
    blank, passed = _among(classes, [""]), own.values == 0
    judged = is_binary(own.values) and own.higher_is != "better"
    bad, good = _among(classes, question.defects), _among(classes, question.good)
    if not question.defects:
        bad = ~good & ~blank
    elif not question.good and judged and (name == own.name or blank[passed].all()):
        # Against good products alone, so that the causes of other defects do not show as cures.
        good = passed & ~bad
    elif not question.good:
        good = ~bad & ~blank
    # A blank says nothing of a product that has not been inspected yet.
    waiting = blank & (np.isnan(own.values) | ~(good | bad))
    title = f"{name}: {_either(question.defects)}" if question.defects else name
    return Quality(np.where(waiting, np.nan, bad), title, higher_is="worse"), good | bad | waiting


def _with_target(products: Products, quality: Quality, target: float | str) -> Quality:
    """The measured values, even where the dataset's quality is whether they are beyond a limit."""
    name, measured = quality.name, quality.measurements
    values = measured.mean if measured else quality.values
    counted = quality.trials is not None or quality.exposure is not None
    if not measured and (counted or is_binary(values)):
        raise _refusal(
            f"question.target is the best value of a measurement, but {quoted(name)} is "
            f"{'a count' if counted else 'pass/fail'}."
        )
    if not isinstance(target, str):
        return Quality(values, name, target=target, measurements=measured)
    nominal = _values(products, target)
    if nominal.dtype.kind == "U":
        raise _refusal(f"question.target needs numbers, but {quoted(target)} holds categories.")
    deviations = values - np.asarray(nominal, float)
    return Quality(deviations, f"{name} − {target}", target=0.0, measurements=measured)


def _classes(products: Products, name: str) -> Floats | Texts:
    return products.outcomes.get(name, products.quality.values)


def _values(products: Products, name: str) -> Floats | Texts:
    column = products.column(name)
    others = {**products.outcomes, **products.covariates}
    values = column.values if column else others.get(name, products.group)
    assert values is not None
    return values


def _among(values: Floats | Texts, levels: Sequence[str]) -> Flags:
    """A grade or a class may have been stored as a number. The empty string is a blank."""
    if values.dtype.kind == "U":
        return np.isin(values, np.array(levels, str))
    found = np.isnan(values) & ("" in levels)
    for level in levels:
        try:
            found |= values == float(level)
        except ValueError:
            continue
    return np.asarray(found)
