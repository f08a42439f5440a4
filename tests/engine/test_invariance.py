"""The answer does not depend on how the same facts are written down."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engine.lines import crucial, effects, fit, rates, small

examples = settings(max_examples=6, derandomize=True, deadline=None, database=None)
lines = st.builds(
    small, st.sampled_from(["normal", "bernoulli", "poisson"]), seed=st.integers(0, 999)
)


def assert_same(result, expected, sign=1, swapped=False):
    assert crucial(result) == crucial(expected) != set()
    assert rates(result) == pytest.approx(rates(expected), abs=0.051)
    found = {cell[:: -1 if swapped else 1]: sign * e for cell, e in effects(result).items()}
    assert found == pytest.approx(effects(expected), abs=1e-4)
    assert result.test.p_value == pytest.approx(expected.test.p_value, abs=0.002)


@examples
@given(lines, st.integers(0, 4), st.floats(-9, 9), st.floats(-1e4, 1e4))
def test_a_variables_unit_and_offset(products, variable, power, offset):
    x = products.x.copy()
    x[:, variable] = (x[:, variable] + offset) * 10**power
    assert_same(fit(replace(products, x=x)), fit(products))


@examples
@given(lines, st.permutations(range(5)), st.permutations(range(4)))
def test_the_order_of_variables_and_stages(products, rows, columns):
    shuffled = replace(
        products,
        x=products.x[:, rows][:, :, columns],
        variables=tuple(products.variables[j] for j in rows),
        stages=tuple(products.stages[k] for k in columns),
    )
    assert_same(fit(shuffled), fit(products))


@examples
@given(lines)
def test_swapping_the_two_axes(products):
    x = products.x.transpose(0, 2, 1)
    swapped = replace(products, x=x, variables=products.stages, stages=products.variables)
    assert_same(fit(swapped), fit(products), swapped=True)


@examples
@given(st.builds(small, st.sampled_from(["bernoulli", "binomial"]), seed=st.integers(0, 999)))
def test_which_class_is_called_one(products):
    flipped = replace(products.quality, values=1 - products.quality.values)
    assert_same(fit(replace(products, quality=flipped)), fit(products), sign=-1)


def test_the_unit_of_quality():
    products = small()
    rescaled = replace(products.quality, values=1e-6 * products.quality.values + 3)
    assert_same(fit(replace(products, quality=rescaled)), fit(products), sign=1e6)


def test_the_order_of_the_file_when_times_are_given():
    products = replace(small("bernoulli"), time=np.arange(300.0))
    shuffled = products.take(np.random.default_rng(0).permutation(300))
    assert fit(shuffled) == fit(products)
