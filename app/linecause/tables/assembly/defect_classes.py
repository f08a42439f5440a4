"""Which classes or codes of a quality are the bad ones."""

import numpy as np

from linecause.engine.schema.products import Floats
from linecause.tables.assembly.direction import are_codes, flag_direction
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.known import Known
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Labels, tidy_label
from linecause.tables.layout.product_rows import (
    Rows,
    as_numbers,
    categories,
    check_lengths,
    collapse,
)

_SWITCHES = vocab.TRUE | vocab.FALSE | {"0", "1"}
_MOSTLY = 0.6
"""A flag that is true more often than this may as well mean good."""
_FEWEST_CODED = 20
"""In fewer products than this, a count may well take only two values."""
_FAIR = frozenset({"excellent", "best", "perfect", "premium", "fair", "medium", "acceptable"})


def _class_key(text: str) -> str:
    return vocab.fold(tidy_label(text))


def good_code(values: Floats, name: str, notes: Notes) -> list[str] | None:
    """Of two codes such as -1 and 1, the one that means good. Says what it made of a few more."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    way = flag_direction(name)
    # Controllers and Visual Basic write true as -1, which is then the higher of the two.
    is_flag = levels.tolist() == [-1, 0]
    enough = counts.sum() >= _FEWEST_CODED or (is_flag and way)
    if not (are_codes(levels) and enough and len(levels) > 1):
        return None
    codes = [f"{level + 0.0:g}" for level in levels]
    notes.contents.quality_values = [codes[k] for k in np.argsort(-counts, kind="stable")]
    if len(levels) == 2:
        good = int((way == "better") != is_flag) if way else int(counts.argmax())
        why = "as its name suggests" if way else "being the rarer"
        message = f"In {quoted(name)}, {codes[good]} is good and {codes[1 - good]} a defect, {why}."
        notes.assume(
            "good", f"{message} If they are amounts, set `higher_is`.", good=[codes[1 - good]]
        )
        return [codes[good]]
    if not (way and levels[0] == 0):
        notes.assume(
            "good",
            f"{quoted(name)} holds only {', '.join(codes)}, taken as amounts. If they are classes, "
            "name those that mean good as `good`.",
            good=[codes[int(counts.argmax())]],
        )
    return None


def class_labels(rows: Rows, name: str, layout: Layout) -> Labels:
    waiting = {_class_key(word) for word in layout.missing or ()}
    labels = categories(rows.sheet, name)
    if layout.good and vocab.BLANKS & set(map(_class_key, layout.good)):
        labels = rows.sheet.labels(name).folded()
    return labels.renamed([None if _class_key(n) in waiting else n for n in labels.names])


def read_defects(
    rows: Rows, name: str, layout: Layout, known: Known | None, notes: Notes
) -> tuple[Floats, Layout]:
    """1 for each row whose class is a defect, 0 for a good one."""
    labels = class_labels(rows, name, layout)
    each, clash = collapse(as_numbers(labels), rows.product, rows.n)
    tally = labels if clash else Labels(np.nan_to_num(each, nan=-1).astype(np.int32), labels.names)
    counts = dict(zip(labels.names, tally.counts().tolist(), strict=True))
    classes = sorted(counts, key=lambda label: -counts[label])
    check_lengths(rows.sheet, name, rows.sheet.labels(name))
    notes.contents.quality_values = classes[:100]
    good = layout.good or _guess_good(counts, name)
    keys = set(map(_class_key, good))
    # Beside 1 in the same file, or in the dataset's own, -1 is a class of its own.
    earlier = _earlier_classes(known)
    has_false = not (vocab.FALSE | {"0"}).isdisjoint(map(_class_key, earlier or classes))
    apart = any({"1", "-1"} <= set(file) for file in (classes, earlier))
    true = {"1", "-1"} if has_false and not apart else {"1"}
    if set(map(_class_key, classes)) <= _SWITCHES | true:
        # One file's TRUE is another's 1.
        for side in (vocab.TRUE | true, vocab.FALSE | {"0"}):
            keys |= side if keys & side else set()
    bad = [label for label in classes if _class_key(label) not in keys]
    if not known and len(bad) == len(classes) > 1:
        raise TableError(
            "unknown_class",
            f"Column {quoted(name)} never holds {listed(good)}. Its values are {listed(classes)}.",
            column=name,
            layout={"good": classes[:1]},
            choices=classes[:100],
        )
    shown = ", ".join(f"{quoted(label)} ({counts[label]:,})" for label in bad[:8])
    shown += f" and {len(bad) - 8:,} more" if len(bad) > 8 else ""
    message = f"In {quoted(name)}, {listed(good)} is good. The defects: {shown or 'none so far'}."
    if layout.good is None:
        notes.assume("good", message, good=bad[:20] or good)
    elif len(bad) > 1 or any(_is_surprising(label, known) for label in bad):
        notes.warn("defect_classes", message, "good")
    is_bad = np.array([*(float(_class_key(label) not in keys) for label in labels.names), np.nan])
    return is_bad[labels.codes], layout.but(good=good)


def _earlier_classes(known: Known | None) -> tuple[str, ...]:
    kept = [c for c in known.beside("outcome") if c.name == known.quality_name] if known else []
    return kept[0].levels if kept else ()


def _is_surprising(defect: str, known: Known | None) -> bool:
    """A class that sounds good or, in a later file, one that may be a slip of the pen."""
    key = _class_key(defect)
    return key in vocab.GOOD or (known is not None and key not in vocab.BAD | _SWITCHES | {"-1"})


def _guess_good(counts: dict[str, int], name: str) -> list[str]:
    classes = sorted(counts, key=lambda label: -counts[label])
    keys = {label: _class_key(label) for label in classes}
    way = flag_direction(name)
    true = sum(count for label, count in counts.items() if keys[label] in vocab.TRUE)
    if not (way or vocab.is_quality(name)) and true <= _MOSTLY * sum(counts.values()):
        way = "worse"  # An alarm under a name of the plant's own.
    if set(keys.values()) <= _SWITCHES and way:
        side = vocab.TRUE if way == "better" else vocab.FALSE
        return [label for label in classes if keys[label] in side] or [str(way == "better").lower()]
    good = [label for label in classes if keys[label] in vocab.GOOD]
    unknown = [label for label in classes if keys[label] not in vocab.GOOD | vocab.BAD]
    # "OK after rework" and "very good" may be either.
    doubtful = any(vocab.mentions(label, vocab.GOOD | _FAIR) for label in unknown)
    if good and not doubtful and len(classes) <= 20:
        return good
    if len(classes) == 2 and len(unknown) == 1 and not good:
        return unknown
    if classes and not good and not unknown:
        return ["OK", "pass", "good"]
    raise TableError(
        "layout_needed",
        f"Column {quoted(name)} holds {listed(classes)}. Name the values that mean good as `good`.",
        column=name,
        layout={"good": good or classes[:1]},
        choices=classes[:100],
    )
