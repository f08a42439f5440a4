"""How a header such as `F3.force` splits into a stage and a variable."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, quoted

Cell = tuple[str, str]
"""A variable and a stage."""

ONLY_STAGE = "all"
ONLY_VARIABLE = "value"

_SEPARATORS = (" | ", ".", "__", "_", " - ", "::", ": ", ":", "/", "\\", "@", "-", " ", "|")
_PATH_MARKS = (" | ", ".", "__", ":", "/", "\\", "@", "|")
"""Those that programs put between a station and its sensor, and people seldom in a name."""
_ASPECTS = frozenset({"sp", "pv", "set", "setpoint", "target", "actual"})
_STAGE_LETTERS = frozenset({"s", "st", "stg", "f", "z", "r", "op", "pass", "pos"}) | vocab.STAGES
_VARIABLE_LETTERS = frozenset({"v", "x", "ch"}) | vocab.TAGS | vocab.MEASURES
_MOST_NAMES = 1500
"""A guess needs no more headers than this."""


@dataclass(frozen=True)
class Guess:
    pattern: str
    stages: list[str]
    cells: dict[str, Cell]
    """By header."""
    crossed: bool
    """Whether several variables each appear at several stages, which rarely happens by chance."""

    @property
    def swapped(self) -> str:
        return _swap(self.pattern)

    @property
    def description(self) -> str:
        name, (variable, stage) = list(self.cells.items())[min(1, len(self.cells) - 1)]
        return (
            f"Names follow the pattern {quoted(self.pattern)}: {quoted(name)} is variable "
            f"{quoted(variable)} at stage {quoted(stage)}."
        )


def split_names(names: Iterable[str], pattern: str, stages: Sequence[str] = ()) -> dict[str, Cell]:
    """The names that fit a pattern. Known stages settle where a name could split in two ways."""
    forms = [
        _compile(pattern, "|".join(map(re.escape, sorted(set(stages), key=len)[::-1])))
    ] * bool(stages)
    forms.append(_compile(pattern, None))
    cells = {}
    for name in names:
        matches = (f.fullmatch(n) for f in forms for n in (vocab.split_unit(name)[0], name))
        if match := next(filter(None, matches), None):
            parts = match.groupdict()
            variable = vocab.split_unit(parts.get("variable", ONLY_VARIABLE))[0].strip()
            stage = vocab.split_unit(parts.get("stage", ONLY_STAGE))[0].strip()
            if variable and stage:
                cells[name] = (variable, stage)
    return _one_spelling(cells)


def _compile(pattern: str, stage: str | None) -> re.Pattern[str]:
    pieces = re.split(r"(\{stage\}|\{variable\})", pattern)
    slots = pieces[1::2]
    if not slots or len(set(slots)) < len(slots) or re.search(r"\{\w*\}", "".join(pieces[0::2])):
        raise TableError(
            "invalid_layout",
            f"The pattern {quoted(pattern)} must hold {{stage}} and {{variable}}, once each, as in "
            "'{stage}.{variable}'.",
            key="pattern",
        )
    variable = ".+"
    if stage is None:
        stage = ".+?"
        if "{variable}{stage}" in pattern:
            variable, stage = r".*\D", r"\d+"
        elif "{stage}{variable}" in pattern:
            stage = r"\D*\d+(?!\d)"
    elif "{variable}{stage}" in pattern:
        variable = r".*?\D"
    elif "{stage}{variable}" in pattern:
        variable = r"\D.*"
    groups = {"{stage}": f"(?P<stage>{stage})", "{variable}": f"(?P<variable>{variable})"}
    return re.compile("".join(groups.get(p) or re.escape(p) for p in pieces), re.IGNORECASE)


def _one_spelling(cells: dict[str, Cell]) -> dict[str, Cell]:
    """Joins `Force` and `force`, unless they stand side by side as `T` and `t` may."""
    for side in (0, 1):
        counts = Counter(cell[side] for cell in cells.values())
        usual = {name.casefold(): name for name, _ in counts.most_common()[::-1]}
        joined = {
            name: (usual[v.casefold()], s) if side == 0 else (v, usual[s.casefold()])
            for name, (v, s) in cells.items()
        }
        if len(set(joined.values())) == len(set(cells.values())):
            cells = joined
    return cells


def guess_pattern(names: Sequence[str]) -> Guess | None:
    """The pattern under which most headers form a grid."""
    some = [name for name in names if name][:_MOST_NAMES]
    scored = []
    for pattern, cells in _splits(some):
        core = _core(cells.values())
        grid = {name: cell for name, cell in cells.items() if cell in core} or in_grid(cells)
        sides = [{cell[side] for cell in grid.values()} for side in (0, 1)]
        if len(sides[1]) < 2 or len(set(grid.values())) < 0.8 * len(grid):
            continue
        ragged = sum(name != name.strip("_.-:/ ") for side in sides for name in side)
        score = (bool(core), len(core), len(grid), -ragged, -sum(map(len, sides)))
        scored.append((score, pattern, grid))
    for score, pattern, grid in sorted(scored, key=lambda found: found[0], reverse=True):
        pattern, grid = _oriented(*_with_literals(pattern, grid))
        if not _shows_stages(pattern, grid, score[0], len(some)):
            continue
        cells = in_grid(split_names(names, pattern, [stage for _, stage in grid.values()]))
        stages = list(dict.fromkeys(stage for _, stage in cells.values()))
        return Guess(pattern, stages, cells, score[0]) if cells else None
    return None


def _shows_stages(pattern: str, grid: dict[str, Cell], crossed: bool, n_names: int) -> bool:
    """Any flat table has names that share a word or end in a number; stages take more."""
    variables, stages = (Counter(cell[side] for cell in grid.values()) for side in (0, 1))
    if {stage.casefold() for stage in stages} <= vocab.STATISTICS | _ASPECTS:
        return False
    if all(stage.isdigit() for stage in stages):
        symbols = {variable.casefold() for variable in variables} <= {"x", "y"}
        return crossed and not symbols and 2 * len(grid) > len(variables) * len(stages)
    named = all(vocab.mentions(stage, _STAGE_LETTERS) for stage in stages)
    if named or (crossed and 4 * len(grid) >= n_names):
        return True
    if any(mark in pattern for mark in _PATH_MARKS):
        return not any(variable.isdigit() for variable in variables) or min(stages.values()) > 1
    if "}{" in pattern:
        return False
    if are_numbered(list(stages)):
        return not any(vocab.mentions(stage, _VARIABLE_LETTERS) for stage in stages)
    return " " not in pattern and min(stages.values()) > 1 and len(grid) >= 0.8 * n_names


def are_numbered(stages: Sequence[str]) -> bool:
    """Whether they differ only in their numbers, as F1 and F10 do."""
    return len(set(map(_family, stages))) == 1


def _splits(names: list[str]) -> Iterator[tuple[str, dict[str, Cell]]]:
    """Each way of cutting the names in two, with the stage where it is commonest."""
    bare = {name: vocab.split_unit(name)[0] for name in names}
    forms = {"{variable} ({stage})": r"(?P<v>.+) \((?P<s>.+)\)"}
    forms |= {"{variable}({stage})": r"(?P<v>.*\S)\((?P<s>.+)\)"}
    forms |= {"{variable} [{stage}]": r"(?P<v>.+) \[(?P<s>.+)\]"}
    forms |= {"{variable}[{stage}]": r"(?P<v>.*\S)\[(?P<s>.+)\]"}
    tries = [(pattern, form, True) for pattern, form in forms.items()]
    for mark in _SEPARATORS:
        if sum(mark in name for name in bare.values()) > 1:
            pattern, cut = f"{{stage}}{mark}{{variable}}", re.escape(mark)
            tries += [
                (pattern, rf"(?P<s>.+?){cut}(?P<v>.+)", False),
                (pattern, rf"(?P<s>.+){cut}(?P<v>.+)", False),
                (pattern, rf"(?P<s>\D*\d+){cut}(?P<v>.+)", False),
                (pattern, rf"(?P<s>.+){cut}(?P<v>[^\W\d_]+{cut}\d+)", False),
            ]
    tries += [
        ("{variable}{stage}", r"(?P<v>.*\D)(?P<s>\d+)", False),
        ("{stage}{variable}", r"(?P<s>\D*\d+)(?P<v>\D.*)", False),
        ("{stage}{variable}", r"(?P<s>[A-Z][a-z]+)(?P<v>[A-Z][a-z]\D*)", False),
    ]
    for pattern, form, bracketed in tries:
        cells = {}
        for name in names:
            match = re.fullmatch(form, bare[name]) or (bracketed and re.fullmatch(form, name))
            if match and not (bracketed and vocab.is_unit(match["s"]) and match["s"] != "1"):
                cells[name] = (match["v"], match["s"])
        yield pattern, _one_spelling(cells)


def _core(cells: Iterable[Cell]) -> set[Cell]:
    """The cells whose variable has another stage, and whose stage another variable."""
    core = set(cells)
    for _ in range(10):
        variables, stages = (Counter(cell[side] for cell in core) for side in (0, 1))
        kept = {(v, s) for v, s in core if variables[v] > 1 and stages[s] > 1}
        if kept == core:
            break
        core = kept
    return core


def in_grid(cells: dict[str, Cell]) -> dict[str, Cell]:
    """Without names such as `line_speed`, which fit a pattern by chance."""
    core = _core(cells.values())
    if not core:
        variables, stages = (Counter(cell[side] for cell in cells.values()) for side in (0, 1))
        # OP10 and OP20 are stations even with one sensor each.
        lines = Counter(_family(s) for s in stages if vocab.mentions(s, _STAGE_LETTERS))
        return {
            name: (v, s)
            for name, (v, s) in cells.items()
            if variables[v] > 1 or stages[s] > 1 or lines[_family(s)] > 1
        }
    variables, stages = (Counter(cell[side] for cell in cells.values()) for side in (0, 1))
    forms = [{_family(cell[side]) for cell in core} for side in (0, 1)]

    def belongs(cell: Cell) -> bool:
        known = [_family(cell[side]) in forms[side] for side in (0, 1)]
        if all(known):
            return True
        if not any(known):
            measure = variables[cell[0]] > 1 and vocab.mentions(cell[0], vocab.MEASURES)
            return (measure or stages[cell[1]] > 1) and not any(
                vocab.mentions(p, _NOT_A_CELL) for p in cell
            )
        # One part is new: a variable of one stage only, or a stage with one variable.
        new, old = (cell[1], cell[0]) if known[0] else (cell[0], cell[1])
        return _family(old) != old or not vocab.mentions(new, _NOT_A_CELL)

    return {name: cell for name, cell in cells.items() if belongs(cell)}


_NOT_A_CELL = vocab.OUTCOMES | {"ambient", "outside", "outdoor", "room", "line", "target", "entry"}


def _family(name: str) -> str:
    """F3 and F10 are both F#."""
    return re.sub(r"\d+", "#", name.casefold())


def _stage_likeness(names: set[str]) -> float:
    def likeness(name: str) -> float:
        parts = [word for word in vocab.words(name) if not word.isdigit()]
        numbered = name[-1].isdigit() * (0.5 + (families[_family(name)] > 1))
        stage = any(word in _STAGE_LETTERS for word in parts)
        return numbered + 0.5 * stage - any(word in _VARIABLE_LETTERS for word in parts)

    families = Counter(map(_family, names))
    return sum(map(likeness, names)) / len(names)


def _swap(pattern: str) -> str:
    other = {"{stage}": "{variable}", "{variable}": "{stage}"}
    return re.sub(r"\{stage\}|\{variable\}", lambda match: other[match[0]], pattern)


def _oriented(pattern: str, grid: dict[str, Cell]) -> tuple[str, dict[str, Cell]]:
    variables, stages = ({cell[side] for cell in grid.values()} for side in (0, 1))
    fixed = "}{" in pattern or pattern.endswith((")", "]"))
    if len(variables) == len(grid) > len(stages):
        # Stations with sensors of their own: the other way round, each would have only one.
        measures = all(vocab.mentions(stage, _VARIABLE_LETTERS) for stage in stages)
        fixed = (
            fixed or are_numbered(list(stages)) or not (measures or are_numbered(list(variables)))
        )
    if not fixed and _stage_likeness(variables) > _stage_likeness(stages) + 0.2:
        return _swap(pattern), {name: (s, v) for name, (v, s) in grid.items()}
    return pattern, grid


def _with_literals(pattern: str, grid: dict[str, Cell]) -> tuple[str, dict[str, Cell]]:
    """Moves what every header starts or ends with, such as `T_data_`, into the pattern."""
    side = 1 if pattern.startswith("{stage}") else 0
    firsts, lasts = ({cell[s] for cell in grid.values()} for s in (side, 1 - side))
    start, end = _shared_start(firsts), _shared_start({name[::-1] for name in lasts})
    # `Zone 3` and `sensor_2` say more than 3 and 2.
    start, end = (
        "" if re.search("[{}]", part) or vocab.mentions(part, vocab.STAGES | vocab.TAGS) else part
        for part in (start, end[::-1])
    )

    def cut(cell: Cell) -> Cell:
        first, last = cell[side].removeprefix(start), cell[1 - side].removesuffix(end)
        return (last, first) if side else (first, last)

    cells = {name: cut(cell) for name, cell in grid.items()}
    return (start + pattern + end, cells) if all(map(all, cells.values())) else (pattern, grid)


def _shared_start(names: set[str]) -> str:
    """The whole words that several names start with."""
    same = takewhile(lambda pair: pair[0] == pair[1], zip(min(names), max(names), strict=False))
    return re.sub(r"[^\W_]*$", "", "".join(a for a, _ in same)) if len(names) > 1 else ""


def process_order(stages: Sequence[str], given: Sequence[str] | None) -> list[str]:
    """The order given, and otherwise that of the file, but with F2 before F10."""
    families: dict[str, list[str]] = defaultdict(list)
    for stage in stages:
        families[_family(stage)].append(stage)
    for members in families.values():
        members.sort(key=lambda stage: [int(n) for n in re.findall(r"\d+", stage)], reverse=True)
    ordered = [families[_family(stage)].pop() for stage in stages]
    places = {vocab.fold(stage): place for place, stage in enumerate(given or ())}
    return sorted(ordered, key=lambda stage: places.get(vocab.fold(stage), len(places)))
