import numpy as np
import pytest

from linecause.engine.inference.resampling import draw_resamples, fold_numbers, resampling_units

NONE = np.zeros(490, bool)


def draw(units, uncommon=NONE, kind="subsample"):
    return draw_resamples(units, uncommon, 50, kind, 0.8, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("kind", "size", "defects"), [("subsample", 392, 4), ("bootstrap", 490, 5)]
)
def test_every_resample_holds_its_share_of_rare_defects(kind, size, defects):
    rare = np.arange(490) % 100 == 0
    counts = draw(np.arange(490), rare, kind)
    assert set(counts.sum(axis=1)) == {size}
    assert set(counts[:, rare].sum(axis=1)) == {defects}
    assert (counts.max() > 1) == (kind == "bootstrap")
    assert len(np.unique(counts, axis=0)) == 50


def test_lots_are_drawn_and_held_out_whole():
    lots = np.arange(490) // 10
    counts = draw(resampling_units(490, lots, drift=False)).reshape(50, 49, 10)
    assert (counts == counts[:, :, :1]).all()
    folds = fold_numbers("lot", lots, NONE, 0).reshape(49, 10)
    assert (folds == folds[:, :1]).all()
    assert set(folds.ravel()) == set(range(5))


def test_a_drifting_line_is_drawn_in_runs():
    counts = draw(resampling_units(490, None, drift=True))
    assert np.abs(np.diff(counts)).sum(axis=1).max() <= 20
