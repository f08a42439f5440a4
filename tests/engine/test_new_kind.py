"""A kind that is defined here alone, with a shape of its own, goes through the whole product."""

import json

import numpy as np
import pytest
from scipy.special import expit

from linecause.engine import Predictor, Settings
from linecause.engine.schema.findings import Factor
from linecause.engine.terms import kind
from linecause.engine.terms.display import Display
from linecause.engine.terms.factors import SHAPES, Shape, quantity
from linecause.web.report import render_report
from tests.engine.lines import fit, flat


class IsOdd(Shape):
    def values(self, factor, source):
        return (quantity(factor, source) % 2 > 0.5).astype(float)


class Odd(kind.TermKind):
    name = "odd"
    label = "Every other one"
    shapes = (IsOdd("odd", is_indicator=True),)
    weight = 25

    def propose(self, screen):
        lines = screen.candidates.readings.factors
        for line in lines:
            yield kind.Term(self.name, (Factor(columns=line.columns, shape="odd"),), len(lines))

    def display(self, observed):
        odd = observed.values % 2 > 0.5
        words = observed.sentence((odd, f"where {observed.name()} is odd"), (~odd, "elsewhere"))
        slices = [observed.slice(odd, "odd ones"), observed.slice(~odd, "even ones")]
        return Display(words, [observed.name()], slices)


@pytest.fixture
def registered():
    kind.register(Odd())
    yield
    for table in (kind.KINDS, kind.TERM_KINDS, SHAPES):
        del table["odd"]


def line(seed):
    random = np.random.default_rng(seed)
    # Half-way values, so that rounding in the engine's units moves no reading across.
    slot = random.integers(200, size=600) + 0.25
    y = (random.random(600) < expit(-2.5 + 2.5 * (slot % 2 > 1))).astype(float)
    return flat(y, slot=slot, heat=random.normal(size=600), load=random.normal(size=600))


def test_no_built_in_kind_sees_the_cause():
    assert fit(line(0)).findings == []


def test_it_is_found_worded_scored_and_drawn(registered):
    products = line(0)
    result = fit(products)
    [finding] = result.findings
    assert (finding.kind, finding.status, finding.columns) == ("odd", "cause", ["slot"])
    assert "where slot is odd" in result.summary
    assert json.loads(json.dumps(result.to_dict()))["findings"][0]["kind"] == "odd"

    new = line(1)
    odd = new.columns[0].values % 2 > 1
    predictor = Predictor(result)
    expected = predictor.score(new).quality
    assert expected[odd] == pytest.approx(0.5, abs=0.08)
    assert expected[~odd] == pytest.approx(0.076, abs=0.04)
    np.testing.assert_array_equal(predictor.behind(finding, new), odd)

    page = render_report(result, products, "Toy", Settings())
    card = page.partition('id="finding-1"')[2].partition("</article>")[0]
    assert "Every other one" in card
    assert "odd ones" in card
    assert "<svg" in card


def test_the_kinds_share_the_whole_risk(registered):
    assert sum(map(kind.risk_share, kind.TERM_KINDS)) == pytest.approx(1)
    assert kind.risk_share("odd") == pytest.approx(kind.risk_share("slope") * 25 / 30)
