"""Which spare columns may be causes. The names say nothing, so the values must decide."""

import numpy as np
import pytest

from tests.tables.exports import beside, read, said, table_of

N = 400


@pytest.fixture(params=range(2))
def rng(request):
    return np.random.default_rng(request.param)


def line(x, quality, before=None, after=None):
    cells = {f"F{s + 1}.{v}": x[:, 4 * k + s] for k, v in enumerate("abc") for s in range(4)}
    columns = cells | (before or {}) | {"quality": quality} | (after or {})
    return table_of(columns)


def process(rng):
    x = rng.normal(size=(N, 12))
    return x, 50 + x[:, 2] - 0.7 * x[:, 7] + rng.normal(size=N)


def test_indexes_and_ids_are_never_blamed(rng):
    x, quality = process(rng)
    spare = {
        "Unnamed: 0": np.arange(N),
        "k": rng.permutation(N),
        "m": np.cumsum(rng.integers(1, 90, N)),
        "order no": rng.choice(10**6, N, replace=False),
        "remark": [f"seen by crew {i}" for i in range(N)],
    }
    table = read(line(x, quality, spare), ignore=[])
    assert beside(table.products) == {}
    told = "".join(said(table).values())
    assert all(f"'{name}'" in told or name == table.layout.product for name in spare)


@pytest.mark.parametrize(
    "make",
    [
        lambda y, x, noise: y / 25.4,
        lambda y, x, noise: np.exp(y - 50),
        lambda y, x, noise: 900 - 3 * (y + 0.5 * noise),
        lambda y, x, noise: 0.8 * y + 0.2 * (50 + x[:, 2]) + 0.4 * noise,
        lambda y, x, noise: np.where(y > 51, "north", "south"),
        lambda y, x, noise: (y > 51).astype(int),
    ],
    ids=["other unit", "transformed", "noisy gauge", "prediction", "text class", "flag"],
)
def test_near_copies_of_quality_are_never_blamed(make, rng):
    x, quality = process(rng)
    table = read(line(x, quality, {"q": make(quality, x, rng.normal(size=N))}))
    assert beside(table.products) == {}
    assert "'q'" in said(table)["possible_leak"]


@pytest.mark.parametrize(
    "make",
    [
        lambda y, bad: y,
        lambda y, bad: np.where(bad, np.where(y > 52, "edge", "dent"), ""),
        lambda y, bad: np.where(bad, y.astype(str), ""),
        lambda y, bad: np.where(bad, np.ceil(y - 51), 0),
    ],
    ids=["the measurement", "defect code", "defect depth", "defect count"],
)
def test_what_pass_or_fail_was_made_from_is_never_blamed(make, rng):
    x, measured = process(rng)
    bad = measured > 51
    table = read(line(x, np.where(bad, "NOK", "OK"), {"q": make(measured, bad)}))
    assert beside(table.products) == {}


@pytest.mark.parametrize("place", ["before", "after"])
@pytest.mark.parametrize("moves_cells", [0, 0.8])
@pytest.mark.parametrize("strength", [1, 3, 8])
def test_a_strong_real_predictor_is_kept(strength, moves_cells, place, rng):
    x, quality = process(rng)
    z = rng.normal(size=N)
    x[:, :2] += moves_cells * z[:, None]
    table = read(line(x, quality + strength * z, **{place: {"z": 20 + z}}))
    assert list(beside(table.products)) == ["z"]


def test_a_confounder_is_kept_where_no_cell_is_a_cause(rng):
    x, z = rng.normal(size=(N, 12)), rng.normal(size=N)
    x[:, :6] += z[:, None]
    table = read(line(x, 50 + 2 * z + rng.normal(size=N), {"z": z}))
    assert list(beside(table.products)) == ["z"]


def test_a_target_is_kept_though_quality_follows_it_closely(rng):
    x, quality = process(rng)
    target = rng.choice([900.0, 1250.0, 1500.0], N)
    table = read(line(x, target + quality - 50, {"quality target": target}))
    assert list(beside(table.products)) == ["quality target"]


def test_other_outcomes_beside_quality_are_left_out_and_can_be_asked_for(rng):
    x, quality = process(rng)
    others = {name: x @ rng.normal(size=12) + rng.normal(size=N) for name in ("Rm", "Rp")}
    rows = line(x, quality, others)
    table = read(rows)
    assert beside(table.products) == {}
    note = next(w for w in table.warnings if w.code == "possible_leak")
    assert list(beside(read(rows, **note.layout).products)) == ["Rm", "Rp"]


def test_categories_may_be_words_or_numbers(rng):
    x, quality = process(rng)
    spare = {"grade": rng.choice(["A", "a ", "B", "N/A"], N), "shift": rng.integers(1, 4, N)}
    found = beside(read(line(x, quality, spare)).products)
    assert len(set(found["grade"])) == 3
    assert set(found["shift"]) == {"1", "2", "3"}
    as_amount = beside(read(line(x, quality, spare), categorical=[]).products)
    np.testing.assert_array_equal(as_amount["shift"], spare["shift"])


def test_only_what_the_user_names_is_adjusted_for(rng):
    x, quality = process(rng)
    rows = line(x, quality, {"u": rng.normal(size=N), "w": quality})
    products = read(rows, covariates=["w"]).products
    assert (list(products.covariates), list(beside(products))) == (["w"], ["u"])


def test_a_layout_with_its_pattern_and_covariates_uses_nothing_else_unless_asked(rng):
    x, quality = process(rng)
    rows = line(x, quality, {"u": rng.normal(size=N), "w": quality})
    given = {"pattern": "{stage}.{variable}", "covariates": ["w"]}
    table = read(rows, **given)
    assert (list(table.products.covariates), beside(table.products)) == (["w"], {})
    note = next(w for w in table.warnings if w.code == "column_ignored")
    assert list(beside(read(rows, **given, **note.layout).products)) == ["u"]
