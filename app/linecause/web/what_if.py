"""The what-if panel: a control for each column of a cause, and the quality that they predict."""

from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy.orm import Session

from linecause.engine.schema.result import Diagnosis
from linecause.engine.terms.kind import kind_of
from linecause.service.basis.problems import Problem
from linecause.service.investigations.schemas import Profile, WhatIfRequest
from linecause.service.investigations.what_if import what_if
from linecause.web.charts.plot import Plot
from linecause.web.charts.profile import curve, level_points, quality_scale
from linecause.web.forms.control import as_number
from linecause.web.numbers import number
from linecause.web.result import cell_addresses
from linecause.web.wording import QualityWords, column_words

MOST_DIALS = 6


@dataclass(frozen=True)
class Dial:
    profile: Profile
    address: str
    name: str
    value: str
    ends: tuple[str, ...]
    """Of a reading's range."""
    chart: Plot


@dataclass(frozen=True)
class Panel:
    name: str
    quality: str
    usual: str
    dials: list[Dial]
    cautions: list[str]


def what_if_panel(
    session: Session, fit_id: str, diagnosis: Diagnosis, moved: Mapping[str, str]
) -> Panel | None:
    """`moved` holds the values that the user set, by address. None if nothing can be moved."""
    cells, addresses = {cell.column: cell for cell in diagnosis.cells}, cell_addresses(diagnosis)
    causes = (f for f in diagnosis.findings if f.status == "cause" and kind_of(f).of_readings)
    names = list(dict.fromkeys(name for f in causes for name in f.columns))[:MOST_DIALS]
    if not names:
        return None
    if not set(moved) <= {addresses[name] for name in names}:
        raise Problem(404, "cell_not_found", "This panel has no such column.")
    readings = {
        name: text if cells[name].levels is not None else as_number(text)
        for name in names
        if (text := moved.get(addresses[name])) is not None
    }
    answer = what_if(session, fit_id, WhatIfRequest.model_validate({"readings": readings}))
    profiles = [profile for profile in answer.profiles if profile.column in names]
    qualities = [point.quality for profile in profiles for point in profile.points]
    defects = answer.is_defect_rate
    words = QualityWords("defect rate" if defects else diagnosis.data.quality, defects)
    y = quality_scale(qualities, defects)

    def dial(profile: Profile) -> Dial:
        name, value = column_words(cells[profile.column]), profile.value
        address = addresses[profile.column]
        if profile.low is None or profile.high is None:
            levels = {point.level or "": point.quality for point in profile.points}
            return Dial(
                profile, address, name, "", (), level_points(name, levels, value, y, words.value)
            )
        step = (profile.high - profile.low) / 100
        points = [(p.reading, p.quality) for p in profile.points if p.reading is not None]
        now = (value, answer.quality) if isinstance(value, float) else None
        written = f"{number(now[0], step)} {profile.unit or ''}".strip() if now else "missing"
        ends = (number(profile.low, step), number(profile.high, step))
        return Dial(profile, address, name, written, ends, curve(name, points, now, y, words.value))

    resolution = None if defects else (y.high - y.low) / 100
    return Panel(
        name=words.name,
        quality=words.value(answer.quality, resolution),
        usual=words.value(answer.usual_quality, resolution),
        dials=[dial(profile) for profile in profiles],
        cautions=answer.cautions,
    )
