"""What follows quality is never its cause, and what is left out is said and kept."""

import numpy as np
import pytest

from linecause.tables import read_more, read_quality
from tests.tables import exports as e
from tests.tables.exports import beside, read, refusal, said, table_of

N = 300


@pytest.fixture
def rng():
    return np.random.default_rng(8)


@pytest.fixture
def process(rng):
    return {name: rng.normal(size=N).round(3) for name in ("pace", "dose", "tilt", "gap", "mix")}


def test_flags_for_kinds_of_defect_are_outcomes_whatever_their_names(process, rng):
    flags = {"K": process["pace"] > 1.3, "Q": process["dose"] < -1.3}
    flags = {name: values.astype(int) for name, values in flags.items()}
    stray = {"W": (rng.random(N) < 0.02).astype(int)}
    table = read(
        table_of(process | {"stop": flags["K"] | flags["Q"]} | flags | stray), quality="stop"
    )
    assert list(beside(table.products)) == list(process)
    np.testing.assert_equal(dict(table.products.outcomes), flags | stray)
    assert "'K', 'Q': each seems to mark a kind of defect" in said(table)["possible_leak"]


@pytest.mark.parametrize("quality", ["A", "C", "all", "sum"])
def test_kinds_of_defect_are_outcomes_whichever_of_them_is_asked_about(quality, process, rng):
    kinds = rng.integers(0, 3 if quality == "C" else 9, N)
    columns = {name: (kinds == k).astype(int) for k, name in enumerate("ABC")}
    if quality == "sum":
        columns = {name: rng.poisson(1, N) for name in "ABC"}
    if quality != "C":
        columns["sum" if quality == "sum" else "all"] = sum(columns.values())
    assert list(beside(read(table_of(process | columns), quality=quality).products)) == [*process]


def test_machines_coded_as_flags_stay_though_one_makes_every_defect(process, rng):
    machine = rng.integers(0, 3, N)
    flags = {name: (machine == k).astype(int) for k, name in enumerate("PQR")}
    reject = ((machine == 2) & (rng.random(N) < 0.5)).astype(int)
    assert set(flags) <= set(beside(read(table_of(process | flags | {"reject": reject})).products))


def test_a_reason_that_is_given_for_some_defects_is_an_outcome(process, rng):
    defect = process["pace"] > 0.8
    note = np.where(defect & (rng.random(N) < 0.6), rng.choice(["bent", "torn"], N), "")
    products = read(table_of({"note": note} | process | {"reject": defect * 1})).products
    assert list(products.outcomes) == ["note"]


@pytest.mark.parametrize("levels", [(0, 1), ("shut", "ajar")])
def test_one_column_whose_rare_level_is_always_defective_stays(levels, process, rng):
    rare = rng.random(N) < 0.1
    defect = (rare | (rng.random(N) < 0.03)).astype(int)
    rows = table_of(process | {"lid": np.where(rare, *levels[::-1]), "reject": defect})
    assert "lid" in beside(read(rows).products)


@pytest.mark.parametrize(
    ("quality", "other", "cause"),
    [
        ("burst_avg", "burst_max", "burst_setpoint"),
        ("Copper in tailings", "Zinc in tailings", "Copper in feed"),
        ("Y2", "Y1", "X1"),
        ("cavities_total", "cavity_large", "cavity_pressure"),
        ("seam strength", "seam strength 2", "seam current"),
    ],
)
def test_other_results_of_the_same_test_are_outcomes(quality, other, cause, process, rng):
    columns = {name: rng.normal(size=N) for name in (cause, other, quality)}
    products = read(table_of(process | columns), quality=quality).products
    assert (list(beside(products)), list(products.outcomes)) == ([*process, cause], [other])


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda cause, noise: 40 + 5 * cause + 0.5 * noise,
        lambda cause, noise: 40 + 5 * cause,
        lambda cause, noise: (cause > 1).astype(int),
    ],
    ids=["strong", "exact", "sharp limit"],
)
def test_the_one_strong_cause_of_a_flat_table_is_not_taken_for_a_copy(make, first, process, rng):
    quality = {"y": make(process["mix"], rng.normal(size=N))}
    table = read(table_of(quality | process if first else process | quality))
    assert list(beside(table.products)) == list(process)


def test_a_category_that_parts_quality_widely_is_a_cause_and_not_a_band_of_it(process, rng):
    variant = rng.choice(["short", "tall"], N)
    seconds = 60 + 30 * (variant == "tall") + rng.normal(size=N)
    rows = table_of(process | {"variant": variant, "y": seconds})
    assert "variant" in beside(read(rows).products)


@pytest.mark.parametrize("place", range(6))
def test_a_column_named_like_a_result_is_held_back_wherever_it_stands(place, process, rng):
    columns = list(process.items())
    columns.insert(place, ("Yield", rng.normal(size=N)))
    products = read(table_of({"haze": rng.normal(size=N)} | dict(columns)), quality="haze").products
    assert products.guessed_outcomes == {"Yield": "it is named like a result"}


def test_only_what_the_user_did_not_list_is_a_guess(process, rng):
    rows = table_of(process | {n: rng.normal(size=N) for n in ("purity", "rework", "haze")})
    table = read(rows, quality="haze", outcomes=["purity", "gap"])
    assert list(table.products.outcomes) == ["gap", "purity", "rework"]
    assert list(table.products.guessed_outcomes) == ["rework"]
    uses = {column.name: column.use for column in table.columns}
    assert (uses["purity"], uses["rework"]) == ("another result", "held back")
    assert list(read_more(e.text_of(rows).encode(), table.form()).products.guessed_outcomes) == [
        "rework"
    ]
    tried = read(rows, **table.layout.to_dict() | {"candidates": ["rework"]}).products
    assert ("rework" in beside(tried), tried.guessed_outcomes) == (True, {})


def test_the_quality_file_and_later_stages_give_guesses():
    lab = [
        {"coil": row["coil"], "quality": row["quality"], "mass": row["ambient"]} for row in e.wide()
    ]
    guessed = read(
        e.without(e.wide(), "quality"), lab, quality_stage="F2"
    ).products.guessed_outcomes
    assert guessed.keys() == {"F10.force", "F10.roll gap", "F10.temp", "mass"}
    assert guessed["mass"] == "it is in the quality file"


@pytest.mark.parametrize("levels", [(0.4, 0.6), ("wide", "narrow"), ("OK", "NOK")])
def test_classes_among_the_process_are_a_band_of_quality_only_if_verdicts(levels, process, rng):
    y = rng.normal(size=N)
    products = read(table_of({"q": np.where(y > 0.3, *levels)} | process | {"y": y})).products
    assert ("q" in products.outcomes) == ("NOK" in levels)


@pytest.mark.parametrize("hides", [False, True])
def test_a_second_gauge_before_quality_is_held_back_where_it_would_hide_a_cause(
    hides, process, rng
):
    y = 50 + hides * process["pace"] + rng.normal(size=N)
    products = read(table_of(process | {"q": y + 0.2 * rng.normal(size=N), "y": y})).products
    assert ("q" in products.outcomes) == hides


def test_stages_after_the_one_where_quality_was_measured_are_left_out(rng):
    names = [f"{stage}.{v}" for v in ("heat", "load", "bow") for stage in ("M1", "M2", "M3")]
    rows = table_of({name: rng.normal(size=N) for name in names})
    table = read(rows, quality="M2.bow")
    kept = {column.name for column in table.products.recorded()}
    assert kept == {"M1.heat", "M2.heat", "M1.load", "M2.load", "M1.bow"}
    assert list(table.products.outcomes) == ["M3.heat", "M3.load", "M3.bow"]
    note = next(w for w in table.warnings if w.code == "later_stages")
    assert read(rows, quality="M2.bow", **note.layout).products.stages == ("M1", "M2", "M3")


def test_lab_results_at_the_head_of_a_table_do_not_cut_off_the_line(rng):
    names = ["test.bow", "test.sag", "oven.heat", "oven.fan", "cutter.heat", "cutter.fan"]
    table = read(table_of({name: rng.normal(size=N) for name in names}), quality="test.bow")
    assert {"oven", "cutter"} <= set(table.products.stages)


def test_quality_on_the_rows_of_one_stage_ends_the_line_there():
    rows = [row if row["stand"] == "F2" else row | {"quality": None} for row in e.by_stage()]
    table = read(rows)
    np.testing.assert_array_equal(table.products.x, e.X[:, :, :2])
    np.testing.assert_array_equal(table.products.outcomes["F10 | temp"], e.X[:, 2, 2])
    e.assert_same(read_more(e.as_csv(rows), table.form()).products, table.products)


def test_a_quality_at_every_stage_asks_which_is_meant():
    rows = e.with_columns(e.by_stage(), quality=e.X[:, 1].ravel() ** 2)
    error = refusal(rows)
    assert (error.key, error.choices) == ("quality_stage", list(e.STAGES))
    products = read(rows, quality_stage="F2").products
    np.testing.assert_allclose(products.quality.values, e.X[:, 1, 1] ** 2)
    assert products.stages == ("F1", "F2")


def passes():
    rates = np.random.default_rng(1).normal(size=(e.N, 3)).round(3)
    rows = [{"coil": r["coil"], "stand": r["stand"]} for r in e.by_stage()]
    return e.with_columns(rows, rate=rates.ravel()), rates


def test_a_quality_file_with_a_row_for_each_pass_makes_each_pass_a_product():
    lab, rates = passes()
    table = read(e.without(e.traces(), "quality"), lab, quality="rate")
    np.testing.assert_array_equal(table.products.quality.values, rates.ravel())
    np.testing.assert_allclose(beside(table.products)["temp"], e.X[:, 2].ravel())
    assert list(table.products.covariates["stand"][:3]) == list(e.STAGES)
    assert "stand" not in beside(table.products)
    assert list(read_quality(e.as_csv(lab[:2]), table.form()).ids) == list(table.products.ids[:2])


def test_passes_that_the_readings_do_not_have_are_never_averaged():
    (lab, rates), rows = passes(), e.without(e.wide(), "quality")
    table = read(rows, lab, **refusal(rows, lab, quality="rate").layout)
    np.testing.assert_array_equal(table.products.quality.values, rates[:, 2])
    late = read_quality(e.as_csv(lab), table.form())
    np.testing.assert_array_equal(late.quality.values, rates[:, 2])


@pytest.mark.parametrize(
    ("name", "good", "bad"), [("mark", -1, 1), ("mark", 1, -1), ("mark", 1, 2), ("passed", 2, 1)]
)
def test_two_codes_are_pass_and_fail(name, good, bad, process, rng):
    defect = rng.random(N) < (0.7 if name == "passed" else 0.2)
    rows = table_of(process | {name: np.where(defect, bad, good)})
    table = read(rows, quality=name)
    np.testing.assert_array_equal(table.products.quality.values, defect)
    note = next(a for a in table.assumptions if a.key == "good")
    np.testing.assert_array_equal(
        read(rows, quality=name, **note.layout).products.quality.values, ~defect
    )
    assert set(read(rows, quality=name, higher_is="worse").products.quality.values) == {good, bad}


def test_a_few_whole_numbers_are_amounts_until_the_good_ones_are_named(process, rng):
    classes = rng.choice([1, 2, 3, 4], N, p=[0.1, 0.6, 0.2, 0.1])
    rows = table_of(process | {"quality": classes})
    table = read(rows)
    np.testing.assert_array_equal(table.products.quality.values, classes)
    products = read(rows, **next(a for a in table.assumptions if a.key == "good").layout).products
    np.testing.assert_array_equal(products.quality.values, classes != 2)
    np.testing.assert_array_equal(products.outcomes["quality"], classes.astype(str))


def test_a_repeated_lab_value_is_one_observation(process, rng):
    assays = rng.normal(size=30).round(3)
    columns = process | {"assay": np.repeat(assays, 10)}
    table = read(table_of(columns), quality="assay")
    np.testing.assert_array_equal(table.products.quality.values, assays)
    np.testing.assert_allclose(
        beside(table.products)["gap"], process["gap"].reshape(30, 10).mean(1)
    )
    assert "30 observations" in said(table)["assumed_repeated_quality"]
    assert len(read(table_of(columns), quality="assay", repeated_quality="keep").products.x) == N
    serial = read(table_of({"serial": np.arange(N)} | columns), quality="assay").products
    assert (len(serial.x), len(set(serial.group))) == (N, 30)


def test_a_file_that_is_sorted_by_quality_has_no_lab_values(process, rng):
    rows = table_of(process | {"quality": np.sort(rng.integers(100, 120, N))})
    assert len(read(rows).products.x) == N
