"""Public tables that are no full grid, diagnosed with nothing given but their quality."""

import pytest

import linecause

pytestmark = pytest.mark.study


def causes(result):
    return [each for each in result.findings if each.status == "cause"]


def named(result):
    return {name for each in result.findings for name in (*each.columns, *each.look_alikes)}


def test_ai4i_gives_the_rules_that_its_author_planted(shared_data):
    result = linecause.analyze(shared_data / "ai4i.csv", quality="Machine failure")
    air, process = "Air temperature [K]", "Process temperature [K]"
    speed, torque, wear = "Rotational speed [rpm]", "Torque [Nm]", "Tool wear [min]"
    rules = {frozenset(each.columns) for each in causes(result)}
    assert rules >= set(map(frozenset, [{air, process, speed}, {speed, torque}, {torque, wear}]))
    assert named(result).isdisjoint({"TWF", "HDF", "PWF", "OSF", "RNF", "UDI"})
    assert result.validation.explained > 0.45


@pytest.mark.parametrize(
    ("file", "layout", "column", "explained"),
    [
        ("moulding.csv", {"quality": "quality", "good": ["3"]}, "ZUx - Cycle time", 0.5),
        ("test-bench.csv.gz", {"quality": "y"}, "X127", 0.5),
        ("tablets.csv", {"quality": "dissolution_av"}, "code", 0.18),
    ],
)
def test_the_findings_predict_unseen_products(shared_data, file, layout, column, explained):
    result = linecause.analyze(shared_data / file, layout=layout)
    assert column in named(result)
    assert "dissolution_min" not in named(result)
    assert result.validation.explained > explained


def test_a_file_with_no_header_and_little_to_find_gives_no_cause(shared_data):
    layout = {"quality": "column 40", "good": ["noband"]}
    result = linecause.analyze(shared_data / "bands.data", layout=layout)
    assert not causes(result)
    assert result.episodes


def test_stages_after_the_measured_quality_are_never_named(shared_data):
    quality = "Stage1_Output_Measurement0_U_Actual"
    result = linecause.analyze(shared_data / "continuous-flow.csv.gz", quality=quality)
    later = ("Machine4", "Machine5", "Stage2")
    assert not [cell for cell in result.cells if cell.column.startswith(later)]
    assert not causes(result)


def test_a_lab_value_repeated_over_many_rows_is_one_observation(shared_data):
    result = linecause.analyze(shared_data / "flotation.csv.gz", quality="% Silica Concentrate")
    assert result.data.n_products < 50
    assert not causes(result)
