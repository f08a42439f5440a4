import io
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl
import pytest

import linecause
from linecause.engine import with_reading_cautions
from linecause.engine.schema.advice import Action
from linecause.engine.schema.result import Caution
from linecause.service.exports.formats import to_excel
from linecause.service.exports.sheets import sheets

FORCE, QUALITY = "=force", "=Sheet1!$A$1"
CHART = "{http://schemas.openxmlformats.org/drawingml/2006/chart}"


def fitted(effect):
    rng = np.random.default_rng(0)
    force, speed = rng.normal(size=(2, 400)).round(2)
    bad = (rng.random(400) < 0.1 + effect * (force > 0.8)).astype(int)
    frame = pl.DataFrame({FORCE: force, "speed": speed, QUALITY: bad})
    return frame, linecause.analyze(frame, quality=QUALITY, settings={"resamples": 10})


@pytest.fixture(scope="module")
def found():
    return fitted(0.6)


def opened(diagnosis):
    """The texts of the sheet that it opens on, and the values that its chart draws."""
    content = to_excel(sheets(diagnosis), diagnosis)
    parts = zipfile.ZipFile(io.BytesIO(content))
    view = ElementTree.fromstring(parts.read("xl/workbook.xml")).find(".//{*}workbookView")
    active = int(view.get("activeTab"))
    page = fastexcel.read_excel(content).load_sheet(active, header_row=None, dtypes="string")
    texts = [text for row in page.to_polars().rows() for text in row if text]
    assert b"<f>" not in parts.read(f"xl/worksheets/sheet{active + 1}.xml")
    if "xl/charts/chart1.xml" not in parts.namelist():
        return texts, None
    chart = ElementTree.fromstring(parts.read("xl/charts/chart1.xml"))
    assert all(formula.text.startswith("overview!$") for formula in chart.iter(f"{CHART}f"))
    return texts, [float(value.text) for value in chart.iterfind(f".//{CHART}val//{CHART}v")]


def test_the_chart_shows_what_counting_by_the_limit_gives(found):
    frame, diagnosis = found
    [limit] = diagnosis.operating_window.limits
    inside = pl.col(FORCE) <= limit.high
    texts, drawn = opened(diagnosis)
    assert texts[0].startswith(diagnosis.action.instruction)
    assert texts[texts.index("Limits to hold") + 1].lower() == limit.description.lower()
    counted = [frame.filter(part)[QUALITY].mean() for part in (inside, ~inside)]
    assert drawn == pytest.approx(counted)


def test_a_result_stored_without_an_action_or_limits_shows_its_cause(found):
    old = replace(found[1], action=None, statements=[], operating_window=None)
    texts, drawn = opened(old)
    assert texts[0] == old.summary and FORCE in texts
    assert drawn == pytest.approx([part.quality for part in old.findings[0].slices])


def test_an_action_never_hides_that_a_result_is_no_all_clear():
    action = Action(instruction="Collect more products.", worth="Nothing was found.")
    clear = replace(fitted(0)[1], action=action, summary=f"{action.instruction} {action.worth}")
    lost = Caution(code="table_left_out", message="Table 'oven' was left out.", serious=True)
    texts, drawn = opened(with_reading_cautions(clear, [lost]))
    assert "no all-clear" in texts[0] and lost.message in " ".join(texts) and drawn is None
    assert "Limits to hold" not in texts
