import polars as pl
import pytest

from linecause import InputError, analyze
from tests import plant_tables as plant


def fitted(source):
    return analyze(source, quality="strength", settings=plant.QUICK)


def test_a_dict_a_list_and_a_folder_name_the_same_cause(tmp_path):
    tables = plant.frames()
    paths = plant.write(tmp_path, tables)
    for source in (tables, [paths[0], tables["oven"], str(paths[2])], tmp_path):
        assert fitted(source).findings[0].columns == [plant.CAUSE]


def test_a_stray_frame_is_named_in_a_serious_warning_and_in_the_report(tmp_path):
    result = fitted(plant.frames(effect=0) | {"repairs": plant.stray()})
    assert result.warnings[0].serious and "repairs" in result.warnings[0].message
    assert result.summary.startswith("This is no all-clear")
    result.write_report(tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "No all-clear" in report and "No cause found" not in report


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ([], "holds no table"),
        ({"speed": [1, 2], "strength": [3, 4]}, r"source\['speed'\] must be a path"),
        ({"oven": pl.DataFrame()}, r"source\['oven'\] is empty"),
        ({1: pl.DataFrame(), "1": pl.DataFrame()}, "name of its own"),
        (["nowhere.csv"], "nowhere.csv"),
    ],
)
def test_what_is_no_table_is_refused_by_its_place(source, words):
    with pytest.raises(InputError, match=words):
        fitted(source)
