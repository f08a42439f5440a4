"""How several tables were joined, in the words that the page and the terminal share."""

from dataclasses import dataclass, field

from linecause.tables.basis.errors import counted
from linecause.tables.basis.layout_keys import Join
from linecause.tables.basis.outcome import JoinReport

HOWS = {
    "products": "the products",
    "stack": "more rows",
    "id": "more columns",
    "parent": "a row for each lot",
    "quality": "the quality",
    "window": "readings during each product",
    "before": "readings before each sample",
    "held": "values held until they change",
    "ignore": "left out on purpose",
    "unmatched": "fits nowhere",
}
_MOST_IDS = 3


@dataclass(frozen=True)
class Branch:
    """A table, and those that are joined to it."""

    report: JoinReport
    branches: list["Branch"] = field(default_factory=list)


def how_words(join: Join) -> str:
    words = HOWS[join.how or "unmatched"]
    return f"{words} of {join.to}" if join.how == "stack" and join.to else words


def key_words(join: Join) -> str:
    """Such as `Charge = batch`, or `time from start to end`."""
    if join.how in ("ignore", "unmatched"):
        return ""
    if join.how == "stack":
        return "same headers"
    if join.key:
        own, other = " + ".join(join.key), " + ".join(join.to_key or join.key)
        return own if own == other else f"{own} = {other}"
    spans = ", ".join(f"from {w.start} to {w.end or 'the next'}" for w in join.windows or ())
    offset = f"{join.clock_offset:+g} h" if join.clock_offset else ""
    return " ".join(filter(None, [join.time, offset, spans]))


def left_over_words(report: JoinReport) -> list[str]:
    """The rows that found no product, and the products that found no row."""
    words = []
    if (rest := report.rows - report.matched) > 0:
        ids = ", ".join(report.left_over[:_MOST_IDS])
        some = "such as " if rest > len(report.left_over[:_MOST_IDS]) else ""
        words.append(f"{counted(rest, 'row')} unused" + f" ({some}{ids})" * bool(ids))
    if report.products_without:
        words.append(f"{counted(report.products_without, 'product')} without a row")
    return words


def trees(reports: list[JoinReport]) -> list[Branch]:
    """The table of products with all that hangs on it, and then each that hangs on nothing."""
    branches = {report.join.table: Branch(report) for report in reports}
    main = next((each.join.table for each in reports if each.join.how == "products"), None)
    above: dict[str, str] = {}
    roots = []
    for name, branch in branches.items():
        join = branch.report.join
        parent = join.to if join.to in branches else main
        top = parent
        while top in above:
            top = above[top]
        if parent is None or top == name or join.how in ("products", "ignore", "unmatched"):
            roots.append(branch)
        else:
            above[name] = parent
            branches[parent].branches.append(branch)
    return sorted(roots, key=lambda branch: branch.report.join.table != main)
