"""The line map: variables × stages, shaded by signed effect."""

import math
from dataclasses import dataclass

from linecause.engine.result import Cell, Diagnosis, Selection
from linecause.engine.wording import cell_words
from linecause.web.charts.plot import Label, Mark, Plot
from linecause.web.numbers import percent, signed

SHADES = 5
GLYPHS = {"raises": "▲", "lowers": "▼", "two_sided": "◆"}
LOOK_ALIKE = "≈"


@dataclass(frozen=True)
class Tile:
    classes: str
    text: str
    tip: str
    crucial: bool = False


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


@dataclass(frozen=True)
class LineMap:
    frame: Frame
    rows: list[tuple[Selection, list[Tile | None]]]
    """None is an absent cell."""
    strongest: float
    has_two_sided: bool
    has_look_alikes: bool
    has_absent: bool


def frame_for(variables: list[str], stages: list[str]) -> Frame:
    longest_variable = max(map(len, variables))
    longest_word = max(len(word) for name in stages for word in [*name.split(), " "])
    wide = len(stages) > 16 or (len(stages) > 9 and longest_variable > 16)
    dense = len(stages) > 24 or len(variables) > 30
    room = (110 if wide else 54) / len(stages)
    density = "dense" if dense else "roomy" if len(stages) <= 9 else "tight"
    labels = "s" if longest_variable <= 9 else "m" if longest_variable <= 20 else "l"
    sizes = {
        "few-rows": len(variables) <= 6,
        "many-stages": len(stages) > 24,
        "endless": len(stages) > 48,
    }
    return Frame(
        density=density,
        wide=wide,
        upright=longest_word > room or max(map(len, stages)) > 2 * room,
        classes=" ".join([density, f"labels-{labels}", *(name for name in sizes if sizes[name])]),
    )


def line_map(diagnosis: Diagnosis) -> LineMap:
    frame = frame_for([v.name for v in diagnosis.variables], [s.name for s in diagnosis.stages])
    strongest = max((abs(_lean(cell)[1]) for cell in diagnosis.cells), default=0.0)
    twins = {(twin.variable, twin.stage) for c in diagnosis.causes for twin in c.look_alikes}
    tiles = {
        (cell.variable, cell.stage): _tile(
            cell, strongest, frame, look_alike=(cell.variable, cell.stage) in twins
        )
        for cell in diagnosis.cells
    }
    return LineMap(
        frame=frame,
        rows=[
            (variable, [tiles.get((variable.name, stage.name)) for stage in diagnosis.stages])
            for variable in diagnosis.variables
        ],
        strongest=strongest,
        has_two_sided=any(_lean(cell)[0] == "two_sided" for cell in diagnosis.cells),
        has_look_alikes=any(tile.text == LOOK_ALIKE for tile in tiles.values()),
        has_absent=len(tiles) < len(diagnosis.variables) * len(diagnosis.stages),
    )


def thumbnail(diagnosis: Diagnosis) -> Plot:
    """The crucial cells alone, without names, for comparing maps by their pattern."""
    rows = line_map(diagnosis).rows
    side = min(240 / len(diagnosis.stages), 300 / len(rows), 30)
    size = round(side * 0.92, 2)
    parts: list[Mark | Label] = [
        Mark(
            f"patch {tile.classes if tile.crucial else ''}",
            f"M{j * side:.1f} {i * side:.1f}h{size}v{size}h-{size}z",
            tile.tip if tile.crucial else "",
        )
        for i, (_, tiles) in enumerate(rows)
        for j, tile in enumerate(tiles)
        if tile
    ]
    named = ", ".join(map(cell_words, diagnosis.causes))
    return Plot(240, math.ceil(side * len(rows)), f"Crucial cells: {named or 'none'}", parts)


def _lean(cell: Cell) -> tuple[str, float]:
    if abs(cell.two_sided_effect) > abs(cell.effect):
        return "two_sided", cell.two_sided_effect
    return "raises" if cell.effect > 0 else "lowers", cell.effect


def _tile(cell: Cell, strongest: float, frame: Frame, *, look_alike: bool) -> Tile:
    direction, effect = _lean(cell)
    tip = f"{cell_words(cell)}: selection rate {percent(cell.selection_rate)}"
    classes = ""
    if effect:
        classes = f"{direction} shade-{math.ceil(SHADES * (abs(effect) / strongest))}"
        tip += f", {'two-sided ' * (direction == 'two_sided')}effect {signed(effect)}"
    if look_alike and not cell.crucial:
        return Tile(classes + " twin", LOOK_ALIKE, tip + ", cannot be told apart from a cause")
    if not cell.crucial:
        return Tile(classes, "", tip)
    # The sign or the glyph repeats what the hue says, for grey print and colour-blind readers.
    text = signed(effect, strongest / 20)
    if frame.density != "roomy" or len(text) > 6 or direction == "two_sided":
        text = GLYPHS[direction]
    return Tile(classes, text, tip + ", crucial", crucial=True)
