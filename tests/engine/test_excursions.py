import numpy as np

from linecause.engine import Products, Settings, diagnose
from linecause.engine.schema.products import Column, Quality
from linecause.engine.scoring import Predictor

N = 500


def fab(lost, **more):
    """`lost` takes the tools of the second step, and gives each lot's loss of yield."""
    rng = np.random.default_rng(3)
    tools = rng.choice(list("ABCD"), (12, N))
    quality = Quality(90 - lost(tools[1]) + rng.normal(0, 2, N), "yield", higher_is="better")
    columns = tuple(Column(f"op{k}", used, f"op{k}") for k, used in enumerate(tools))
    return Products(np.empty((N, 0, 0)), quality, (), (), columns=columns, **more), tools[1]


def between(first, beyond):
    return (np.arange(N) >= first) & (np.arange(N) < beyond)


def new_lot(products, tools):
    return products.take(np.flatnonzero(tools == "C")[:1])


def test_the_tool_and_its_period_are_named_and_only_its_lots_are_behind_it():
    time = np.datetime64("2026-03-01T00:00", "ms") + np.arange(N) * np.timedelta64(1, "h")
    products, tools = fab(lambda tools: 6 * (tools == "C") * between(240, 360), time=time)
    result = diagnose(products, Settings())
    [finding] = result.findings
    assert (finding.kind, finding.status, finding.columns) == ("excursion", "cause", ["op1"])
    assert "op1 is C from 2026-03-11" in finding.description and "ended" in finding.caution
    behind = Predictor(result).behind(finding, products)
    assert (behind != (tools == "C") * between(240, 360)).sum() <= 2
    assert Predictor(result).score(new_lot(products, tools)).quality[0] > 89
    assert not (result.operating_window and result.operating_window.limits)


def test_a_tool_that_is_still_bad_is_said_to_be_and_lowers_new_scores():
    products, tools = fab(lambda tools: 6 * (tools == "C") * between(380, N))
    result = diagnose(products, Settings())
    since = int(result.findings[0].description.split(" since product ")[1].split()[0])
    assert abs(since - 381) <= 10
    assert Predictor(result).score(new_lot(products, tools)).quality[0] < 86
    assert "not ended" in result.findings[0].caution


def test_it_is_named_beside_a_cause_that_holds_throughout():
    time = np.arange(N, dtype=float)
    products, _ = fab(lambda tools: 6 * (tools == "C") * between(210, 300), time=time)
    products.quality.values[products.columns[5].values == "A"] -= 3
    found = {(each.kind, *each.columns) for each in diagnose(products, Settings()).findings}
    assert found == {("excursion", "op1"), ("category", "op5")}


def test_one_good_lot_is_no_recovery():
    def lost(tools):
        bad = (tools == "C") & between(380, N)
        bad[np.flatnonzero(bad)[-1]] = False
        return 6 * bad

    assert "not ended" in diagnose(fab(lost)[0], Settings()).findings[0].caution


def test_a_tool_that_is_always_bad_and_a_period_that_is_bad_for_all_are_no_excursions():
    always, _ = fab(lambda tools: 3 * (tools == "C"))
    assert [each.kind for each in diagnose(always, Settings()).findings] == ["category"]
    assert not diagnose(fab(lambda _: 5 * between(200, 320))[0], Settings()).causes


def test_rows_in_no_order_have_no_periods():
    products, _ = fab(lambda tools: 6 * (tools == "C") * between(240, 360), row_order="none")
    assert "excursion" not in [each.kind for each in diagnose(products, Settings()).findings]
