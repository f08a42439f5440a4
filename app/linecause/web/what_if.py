"""The what-if panel: a slider for each statement, and the quality that they predict."""

from collections.abc import Mapping
from dataclasses import dataclass
from threading import Lock

from sqlalchemy.orm import Session

from linecause.engine.schema.result import Diagnosis
from linecause.service.basis.problems import Problem
from linecause.service.fits.service import get_fit, products_of
from linecause.service.investigations.sliders import Simulation, Slider, needed_columns, simulation
from linecause.service.investigations.what_if import voice_of
from linecause.web.charts.plot import Plot
from linecause.web.charts.profile import curve, level_points, quality_scale
from linecause.web.forms.control import as_number
from linecause.web.numbers import number
from linecause.web.production import Production
from linecause.web.result import cell_addresses
from linecause.web.wording import QualityWords, column_words

# A drag asks many times a second and a fit never changes, so its products are read once.
_KEPT = 16
_simulations: dict[str, Simulation] = {}
_lock = Lock()


@dataclass(frozen=True)
class Dial:
    slider: Slider
    address: str
    name: str
    note: str
    """What else moves with it."""
    value: str
    """Empty until it is moved."""
    ends: tuple[str, ...]
    """Of a reading's range."""
    chart: Plot


@dataclass(frozen=True)
class Panel:
    name: str
    quality: str
    as_run: str
    is_moved: bool
    dials: list[Dial]


def what_if_panel(
    session: Session, fit_id: str, diagnosis: Diagnosis, moved: Mapping[str, str]
) -> Panel | None:
    """`moved` holds the values that the user set, by address. None if nothing can be moved."""
    if not needed_columns(diagnosis):
        return None
    simulated, places = _simulation(session, fit_id, diagnosis), cell_addresses(diagnosis)
    cells, sliders = {cell.column: cell for cell in diagnosis.cells}, simulated.sliders
    addresses = [
        "_".join([*(places[name] for name in slider.columns), *filter(None, [slider.combined])])
        for slider in sliders
    ]
    if not set(moved) <= set(addresses):
        raise Problem(404, "cell_not_found", "This panel has no such column.")
    chosen = {
        k: _checked(sliders[k], text)
        for k, address in enumerate(addresses)
        if (text := moved.get(address))
    }
    quality = simulated.quality(chosen)
    curves = [simulated.curve(k, chosen) for k in range(len(sliders))]
    defects = voice_of(diagnosis).defects
    words = QualityWords("defect rate" if defects else diagnosis.data.quality, defects)
    y = quality_scale([mean for points in curves for _, mean in points], defects)

    def dial(k: int) -> Dial:
        slider, value, address = sliders[k], chosen.get(k), addresses[k]
        sign = " − " if slider.combined == "difference" else " × "
        name = sign.join(column_words(cells[column]) for column in slider.columns)
        if slider.levels is not None:
            levels = {str(level): mean for level, mean in curves[k]}
            chart = level_points(name, levels, value, y, words.value)
            return Dial(slider, address, name, "", "", (), chart)
        step = (slider.high - slider.low) / 100
        points = [(float(reading), mean) for reading, mean in curves[k]]
        now = (value, quality) if isinstance(value, float) else None
        unit = None if slider.combined == "product" else cells[slider.columns[0]].unit
        written = f"{number(now[0], step)} {unit or ''}".strip() if now else ""
        ends = (number(slider.low, step), number(slider.high, step))
        chart = curve(name, points, now, slider.limits, y, words.value)
        return Dial(slider, address, name, _note(slider), written, ends, chart)

    resolution = None if defects else (y.high - y.low) / 100
    return Panel(
        name=words.name,
        quality=words.value(quality, resolution),
        as_run=words.value(simulated.as_run, resolution),
        is_moved=bool(chosen),
        dials=[dial(k) for k in range(len(sliders))],
    )


def _simulation(session: Session, fit_id: str, diagnosis: Diagnosis) -> Simulation:
    if kept := _simulations.get(fit_id):
        return kept
    products = products_of(session, get_fit(session, fit_id), columns=needed_columns(diagnosis))
    made = simulation(diagnosis, Production(diagnosis, products).values)
    with _lock:
        _simulations[fit_id] = made
        if len(_simulations) > _KEPT:
            del _simulations[next(iter(_simulations))]
    return made


def _note(slider: Slider) -> str:
    if not slider.followers:
        return ""
    return "later readings follow" if slider.is_origin else f"with {len(slider.followers)} more"


def _checked(slider: Slider, text: str) -> float | str:
    if slider.levels is not None:
        if text not in slider.levels:
            raise Problem(422, "unknown_level", "The fit saw no such level.")
        return text
    value = as_number(text)
    # The ends of a slider come back rounded.
    slack = 1e-6 * (slider.high - slider.low)
    if not isinstance(value, int | float) or not slider.low - slack <= value <= slider.high + slack:
        message = f"The reading must be a number from {slider.low:.10g} to {slider.high:.10g}."
        raise Problem(422, "reading_out_of_range", message)
    return float(value)
