"""A whole fit, in one call or in steps that can run in different processes.

1. Prepare: check, order and standardise the products (`preparing`).
2. Plan: fit the null model with its `episodes` and `noise`, test it, and choose between `terms` and
   the `lowrank` block on all products.
3. Shards: repeat that choice on resamples, and on the folds of a cross-validation.
4. Finish: keep what most resamples chose (`inference`), put it in words (`explaining`), find
   the limits to hold (`advising`), and fit the `outlook` for products on their way.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache, cached_property

from threadpoolctl import ThreadpoolController

from linecause.engine.advising.advice import with_advice
from linecause.engine.advising.target import check_target
from linecause.engine.explaining.diagnosis import make_diagnosis
from linecause.engine.inference.conclusion import conclude
from linecause.engine.inference.cross_validation import has_early_folds
from linecause.engine.inference.resampling import FOLDS
from linecause.engine.outlook import covariate_levels, with_outlook
from linecause.engine.packing import pack, unpack
from linecause.engine.planning import make_plan, plan_of_early_folds
from linecause.engine.preparing.study import prepare_study
from linecause.engine.schema.products import Products
from linecause.engine.schema.result import Diagnosis
from linecause.engine.schema.settings import Settings
from linecause.engine.shards import Resampler


class Analysis:
    """`plan`, then every shard in any order, then `finish`. Early folds may run at any time.

    Each step depends only on the products, the settings and its arguments, so any process can
    repeat it and get the same bytes. Preparing is costly for large data: keep the object between
    steps. It holds its own copy of the readings.
    """

    def __init__(self, products: Products, settings: Settings) -> None:
        with _one_thread():
            self._study = prepare_study(products, settings)
        check_target(self._study)
        self._covariate_levels = covariate_levels(products)
        self._resampler: tuple[bytes, Resampler] | None = None

    def plan(self) -> bytes:
        with _one_thread():
            return pack(make_plan(self._study))

    def run_shard(self, plan: bytes, index: int) -> bytes:
        with _one_thread():
            if self._resampler is None or self._resampler[0] != plan:
                self._resampler = (plan, Resampler(self._study, unpack(plan)))
            return pack(self._resampler[1].run(index))

    def run_early_fold(self, index: int) -> bytes:
        """Empty where the folds are among the shards."""
        with _one_thread():
            return pack(self._early.run(index)) if has_early_folds(self._study) else b""

    @cached_property
    def _early(self) -> Resampler:
        return Resampler(self._study, plan_of_early_folds(self._study))

    def finish(
        self, plan: bytes, shards: Sequence[bytes], early_folds: Sequence[bytes] = ()
    ) -> Diagnosis:
        """Runs the early folds itself if none are given."""
        self._resampler = None
        folds = early_folds or [self.run_early_fold(index) for index in range(FOLDS)]
        with _one_thread():
            parts = [unpack(part) for part in (*folds, *shards) if part]
            study, planned = self._study, unpack(plan)
            result = make_diagnosis(study, planned, conclude(study, planned, parts))
            return with_outlook(study, with_advice(study, result), self._covariate_levels)


def shard_count(plan: bytes) -> int:
    return len(unpack(plan).shard_sizes)


def diagnose(
    products: Products, settings: Settings, progress: Callable[[float], None] | None = None
) -> Diagnosis:
    """All the steps in this process. `progress` hears the share that is done."""
    report = progress or (lambda _: None)
    analysis = Analysis(products, settings)
    plan = analysis.plan()
    count = shard_count(plan)
    shards = []
    for index in range(count):
        report((index + 1) / (count + 2))
        shards.append(analysis.run_shard(plan, index))
    diagnosis = analysis.finish(plan, shards)
    report(1.0)
    return diagnosis


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _one_thread() -> AbstractContextManager[object]:
    """With more BLAS threads the rounding, and so a result, would depend on the cores."""
    limit: AbstractContextManager[object] = _libraries().limit(limits=1, user_api="blas")
    return limit
