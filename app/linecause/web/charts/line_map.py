"""Where on the line the findings are: a map of variables × stages, and a list for the rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from linecause.engine.schema.findings import Finding
from linecause.engine.schema.result import Cell, Diagnosis, Selection
from linecause.engine.terms.kind import kind_of
from linecause.web.charts.labels import shortened, width
from linecause.web.charts.plot import Label, Mark, Plot
from linecause.web.numbers import percent
from linecause.web.wording import column_words

SHADES = 5
# Of a thumbnail: the width of a letter, the letters of a name, and the causes named beneath it.
_LETTER, _LONGEST_EDGE, _MOST_LISTED = 6.0, 16, 4
GLYPHS = {
    "high": "▲",
    "low": "▼",
    "both": "◆",
    "other": "●",
    "origin": "◎",
    "path": "",
    "suspect": "?",
    "twin": "≈",
}
# With fewer of its places filled, a map is mostly holes.
_FILLED = 0.25
_LONGEST_LABEL = 22


@dataclass(frozen=True)
class Arrow:
    """From the middle of a tile, in percent of a tile's width and height."""

    x: int
    y: int


@dataclass(frozen=True)
class Tile:
    cell: Cell
    role: str = ""
    """One of `GLYPHS`, or nothing."""
    number: int | None = None
    """Of the finding that gives it the role, counted from 1."""
    shade: int = 0
    arrows: list[Arrow] = field(default_factory=list)

    @property
    def glyph(self) -> str:
        return GLYPHS.get(self.role, "")

    @property
    def classes(self) -> str:
        return f"cause shade-{self.shade}" if self.shade else self.role

    @property
    def standing(self) -> str:
        if self.shade:
            return f"cause {self.number}"
        return {
            "origin": f"origin of cause {self.number}",
            "path": f"carries cause {self.number}",
            "suspect": "suspect",
            "twin": f"look-alike of cause {self.number}",
        }.get(self.role, "")

    @property
    def tip(self) -> str:
        rate = f"selection rate {percent(self.cell.selection_rate)}"
        return f"{column_words(self.cell)}: " + ", ".join(filter(None, [self.standing, rate]))


@dataclass(frozen=True)
class Frame:
    """How a variables × stages table makes room for its size and its names."""

    density: str
    """`roomy` has space for a number in each cell, `tight` for a glyph, `dense` for little."""
    wide: bool
    """Too wide to share its row with anything."""
    upright: bool
    """Stage names are written bottom to top."""
    classes: str
    variables: list[str]
    """The labels, shortened where they must be."""
    stages: list[str]


@dataclass(frozen=True)
class LineMap:
    frame: Frame | None
    """None for a table that has no grid worth drawing."""
    stages: list[Selection]
    rows: list[tuple[Selection, list[Tile | None]]]
    """None is a place with no column in this fit."""
    listed: list[Tile]
    """The columns that are not in the map: those with a role first, then by selection rate."""
    roles: set[str]


def frame_for(variables: list[str], stages: list[str], on_paper: bool = False) -> Frame:
    longest_variable = max(map(width, variables), default=0)
    longest_word = max((width(word) for name in stages for word in name.split()), default=0)
    longest_stage = max(map(width, stages), default=0)
    wide = len(stages) > 16 or (len(stages) > 9 and longest_variable > 16)
    dense = len(stages) > 24 or len(variables) > 30
    room = (110 if wide and not on_paper else 50) / max(len(stages), 1)
    upright = longest_word > room or longest_stage > 2 * room
    density = "dense" if dense else "roomy" if len(stages) <= 9 else "tight"
    labels = "s" if longest_variable <= 9 else "m" if longest_variable <= 20 else "l"
    sizes = {
        "few-rows": len(variables) <= 6,
        "over-twelve": len(stages) > 12,
        "many-stages": len(stages) > 24,
        "endless": len(stages) > 48,
        "upright": upright,
        "upright-on-phones": longest_stage * len(stages) > 24,
    }
    return Frame(
        density=density,
        wide=wide,
        upright=upright,
        classes=" ".join([density, f"labels-{labels}", *(name for name in sizes if sizes[name])]),
        variables=shortened(variables, _LONGEST_LABEL + 4),
        stages=shortened(stages, _LONGEST_LABEL),
    )


def line_map(diagnosis: Diagnosis, on_paper: bool = False) -> LineMap:
    tiles = tiles_of(diagnosis)
    roles = {tile.role for tile in tiles.values()}
    placed = {(t.cell.variable, t.cell.stage): t for t in tiles.values() if t.cell.stage}
    used_variables, used_stages = ({key[axis] for key in placed} for axis in (0, 1))
    variables = [variable for variable in diagnosis.variables if variable.name in used_variables]
    stages = [stage for stage in diagnosis.stages if stage.name in used_stages]
    if len(stages) < 2 or len(placed) < max(_FILLED * len(stages), 1.2) * len(variables):
        return LineMap(None, [], [], _ranked(list(tiles.values())), roles)
    rows = [(v, [placed.get((v.name, stage.name)) for stage in stages]) for v in variables]
    _draw_paths(diagnosis, rows)
    return LineMap(
        frame=frame_for([v.name for v in variables], [s.name for s in stages], on_paper),
        stages=stages,
        rows=rows,
        listed=_ranked([tile for tile in tiles.values() if not tile.cell.stage]),
        roles=roles,
    )


def tiles_of(diagnosis: Diagnosis) -> dict[str, Tile]:
    """By column. One that could have several roles has the weightiest alone."""
    cells = {cell.column: cell for cell in diagnosis.cells}
    causes = list(enumerate((f for f in diagnosis.findings if f.status == "cause"), 1))
    strongest = max((finding.explained for _, finding in causes), default=0.0)
    directions = {(cause.variable, cause.stage): cause.direction for cause in diagnosis.causes}
    tiles: dict[str, Tile] = {}

    def give(names: list[str], role: str, number: int | None = None, shade: int = 0) -> None:
        for name in filter(cells.__contains__, names):
            tiles.setdefault(name, Tile(cells[name], role, number, shade))

    for number, finding in causes:
        weight = max(finding.explained, 0) / strongest if strongest > 0 else 1
        for cell in (cells[name] for name in finding.columns if name in cells):
            role = _side(diagnosis, finding, cell, directions.get((cell.variable, cell.stage)))
            give([cell.column], role, number, max(2, math.ceil(SHADES * math.sqrt(weight))))
    for number, finding in causes:
        if finding.origin:
            give(finding.origin.columns, "origin", number)
            give(finding.origin.path, "path", number)
    for number, finding in causes:
        give(finding.look_alikes, "twin", number)
    for finding in diagnosis.findings:
        give(finding.columns, "suspect")
    give(list(cells), "")
    return tiles


def thumbnail(diagnosis: Diagnosis) -> Plot:
    """The causes alone, for comparing maps by their pattern. Their rows and columns are named."""
    drawn, tiles = line_map(diagnosis), tiles_of(diagnosis)
    rows = [row for _, row in drawn.rows]
    loose = {tile.cell.column for tile in drawn.listed}
    others = [tiles[cell.column] for cell in diagnosis.cells if cell.column in loose]
    across = len(drawn.stages) or max(8, math.ceil(math.sqrt(len(others))))
    rows += [[*others[k : k + across]] for k in range(0, len(others), across)]
    down = _edge_names([row.name for row, _ in drawn.rows], [row for _, row in drawn.rows])
    along = _edge_names(
        [stage.name for stage in drawn.stages], list(zip(*(r for _, r in drawn.rows), strict=True))
    )
    left = 4 + _LETTER * max(map(width, down.values()), default=0)
    side = min((240 - left) / across, 300 / len(rows), 30)
    top = 14 * bool(along)
    size = round(side * 0.92, 2)
    tone = "" if diagnosis.data.higher_is else " undirected"
    parts: list[Mark | Label] = [
        Mark(
            f"patch {tile.classes + tone if tile.shade else ''}",
            f"M{left + j * side:.1f} {top + i * side:.1f}h{size}v{size}h-{size}z",
            tile.tip if tile.shade else "",
        )
        for i, row in enumerate(rows)
        for j, tile in enumerate(row)
        if tile
    ]
    for i in _apart(down, side, dict.fromkeys(down, 11.0)):
        parts.append(Label(left - 4, round(top + (i + 0.5) * side + 3, 1), down[i], "end"))
    for j in _apart(along, side, {j: _LETTER * width(name) + 3 for j, name in along.items()}):
        parts.append(Label(round(left + (j + 0.46) * side, 1), 10, along[j]))
    named = [column_words(tile.cell) for tile in tiles.values() if tile.shade]
    height = math.ceil(top + side * len(rows))
    for k, tile in [(k, tile) for k, tile in enumerate(others) if tile.shade][:_MOST_LISTED]:
        height, name = height + 13, _cut(column_words(tile.cell), 2 * _LONGEST_EDGE)
        start = min(left + k % across * side, 240 - _LETTER * width(name))
        parts.append(Label(round(start, 1), height - 2, name, "start"))
    return Plot(240, height, f"Causes: {', '.join(named) or 'none'}", parts)


def _edge_names(names: list[str], lines: Sequence[Sequence[Tile | None]]) -> dict[int, str]:
    """By place, those with the strongest causes first."""
    shades = [max((tile.shade for tile in line if tile), default=0) for line in lines]
    short = shortened(names, _LONGEST_EDGE)
    order = sorted(range(len(names)), key=lambda k: -shades[k])
    return {k: _cut(short[k], _LONGEST_EDGE) for k in order}


def _cut(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def _apart(names: dict[int, str], side: float, sizes: dict[int, float]) -> list[int]:
    """The places whose names have room, earlier ones first."""
    kept: list[int] = []
    for k in names:
        if all(abs(k - other) * side >= (sizes[k] + sizes[other]) / 2 for other in kept):
            kept.append(k)
    return kept


def _side(diagnosis: Diagnosis, finding: Finding, cell: Cell, direction: str | None) -> str:
    """Which readings do harm; or go with higher quality, if its good direction is unknown."""
    side = kind_of(finding).harmful_side(finding)
    if cell.levels is not None or direction is None:
        return "other"
    if side != "one":
        return side
    if direction == "two_sided":
        return "both"
    return "high" if (direction == "raises") != (diagnosis.data.higher_is == "better") else "low"


def _draw_paths(diagnosis: Diagnosis, rows: list[tuple[Selection, list[Tile | None]]]) -> None:
    places = {
        tile.cell.column: (tile, i, j)
        for i, (_, tiles) in enumerate(rows)
        for j, tile in enumerate(tiles)
        if tile
    }
    for finding in diagnosis.findings:
        if finding.origin:
            path = finding.origin.path or [finding.origin.columns[0], finding.columns[0]]
            stops = [places[name] for name in path if name in places]
            for (tile, i, j), (_, next_i, next_j) in pairwise(stops):
                tile.arrows.append(Arrow(100 * (next_j - j), 100 * (next_i - i)))


def _ranked(tiles: list[Tile]) -> list[Tile]:
    """Those with a role come in the order of the findings."""
    idle = sorted((t for t in tiles if not t.role), key=lambda tile: -tile.cell.selection_rate)
    return [*(tile for tile in tiles if tile.role), *idle]
