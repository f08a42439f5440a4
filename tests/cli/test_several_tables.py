import json

import pytest

from tests import plant_tables as plant
from tests.cli.test_analyze import run

ASKED = ("--quality", "strength", "--resamples", 10)


def previewed(*arguments):
    done = run("analyze", *arguments, *ASKED, "--preview", "--json")
    assert done.exit_code == 0, done.stderr
    shown = json.loads(done.stdout)
    return shown, {report["join"]["table"]: report for report in shown["joins"]}


def test_paths_a_folder_and_a_zip_are_read_alike(tmp_path):
    paths = plant.write(tmp_path / "plant", plant.frames())
    (tmp_path / "plant.zip").write_bytes(plant.zipped(plant.frames()))
    for given in (paths, [tmp_path / "plant"], [tmp_path / "plant.zip"]):
        shown, joins = previewed(*given)
        assert (shown["n_products"], shown["n_readings"]) == (120, 4)
        assert (joins["oven"]["matched"], joins["oven"]["rows"]) == (120, 122)


def test_the_preview_and_the_run_show_each_join(tmp_path):
    paths = plant.write(tmp_path, plant.frames())
    lines = run("analyze", *paths, *ASKED, "--preview").stdout.splitlines()
    oven = next(line for line in lines if line.strip().startswith("oven"))
    assert "Charge = batch" in oven and "120 of 122" in oven and "2 rows unused" in oven
    done = run("analyze", *paths, *ASKED, "--verbose")
    assert "Table: 'oven'" in done.stderr
    assert plant.CAUSE in done.stdout.strip().splitlines()[0]


def test_two_files_of_one_name_are_both_read(tmp_path):
    tables = plant.frames()
    paths = [plant.write(tmp_path / name, {"export": tables[name]})[0] for name in tables]
    shown, joins = previewed(*paths)
    assert (len(joins), shown["n_readings"]) == (3, 4)


def test_a_table_that_fits_nowhere_bars_an_all_clear_until_it_is_left_out(tmp_path):
    paths = plant.write(tmp_path, plant.frames(effect=0) | {"repairs": plant.stray()})
    result = json.loads(run("analyze", *paths, *ASKED, "--json").stdout)
    assert result["verdict"] == "no_cause_found"
    assert result["summary"].startswith("This is no all-clear") and "repairs" in result["summary"]
    assert any(each["serious"] and "repairs" in each["message"] for each in result["warnings"])
    result = json.loads(run("analyze", *paths, *ASKED, "--leave-out", "repairs", "--json").stdout)
    assert "all-clear" not in result["summary"]


def test_a_flag_chooses_between_two_keys(tmp_path):
    tables = plant.frames()
    tables["oven"] = tables["oven"].with_columns(before=tables["oven"]["Charge"].reverse())
    paths = plant.write(tmp_path, tables)
    for key in ("Charge", "before"):
        _, joins = previewed(*paths, "--join", f"oven={key}:batch")
        assert joins["oven"]["join"]["key"] == [key]


def test_flags_fill_the_fields_of_a_join_and_keep_the_layouts_others():
    from linecause.cli.joins import with_join_flags
    from linecause.tables import Layout

    layout = with_join_flags(
        Layout.from_dict({"joins": [{"table": "history", "time": "at", "clock_offset": 1}]}),
        keys=["wafers=lot", "wafers=slot:wafer"],
        hows=["heats=parent"],
        windows=["history=in:out", "history=cooled"],
        offsets=["history=-2.5"],
        left_out=["notes"],
    )
    windows = [{"start": "in", "end": "out"}, {"start": "cooled"}]
    assert layout.to_dict()["joins"] == [
        {"table": "history", "time": "at", "windows": windows, "clock_offset": -2.5},
        {"table": "wafers", "key": ["lot", "slot"], "to_key": ["lot", "wafer"]},
        {"table": "heats", "how": "parent"},
        {"table": "notes", "how": "ignore"},
    ]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--join", "oven"], "oven=batch"),
        (["--clock-offset", "oven=two"], "takes hours"),
        (["--join-as", "oven=sideways"], "parent"),
        (["--leave-out", "kiln"], "kiln"),
    ],
)
def test_a_wrong_correction_is_refused(tmp_path, flags, words):
    done = run("analyze", *plant.write(tmp_path, plant.frames()), *ASKED, *flags)
    assert done.exit_code == 2 and words in done.stderr
