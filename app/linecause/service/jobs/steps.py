"""Doing one step of a fit: stored dataset in, engine, outcome out."""

from sqlalchemy import select

from linecause import engine
from linecause.engine.schema.result import Caution
from linecause.engine.schema.settings import Settings
from linecause.service.basis.database import Database
from linecause.service.datasets import serious_warnings
from linecause.service.datasets.service import get_dataset
from linecause.service.fits.models import Job
from linecause.service.fits.service import get_fit, products_of
from linecause.service.jobs.queue import Claim, Outcome


class Unwanted(Exception):
    """The fit ended after this step was claimed."""


class Steps:
    """Keeps the latest fit's prepared data, since loading it can cost more than a shard."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._analysis: engine.Analysis | None = None
        self._plan: bytes | None = None
        self._cautions: list[Caution] = []
        self.fit_id: str | None = None

    def run(self, held: Claim) -> Outcome:
        analysis = self._prepared(held.fit_id)
        if held.kind == "plan":
            plan = analysis.plan()
            return Outcome(output=plan, shards=engine.shard_count(plan))
        if held.kind == "fold":
            return Outcome(output=analysis.run_early_fold(-1 - held.step))
        if held.kind == "shard":
            self._plan = self._plan or self._outputs(held.fit_id, 1)[0]
            return Outcome(output=analysis.run_shard(self._plan, held.step - 1))
        outputs = self._outputs(held.fit_id, held.step)
        shards = [outputs[step] for step in range(1, held.step)]
        folds = [outputs[step] for step in range(-1, min(outputs) - 1, -1)]
        diagnosis = analysis.finish(outputs[0], shards, folds)
        return Outcome(result=engine.with_reading_cautions(diagnosis, self._cautions).to_dict())

    def forget(self) -> None:
        self._analysis = self._plan = self.fit_id = None

    def _prepared(self, fit_id: str) -> "engine.Analysis":
        if self._analysis is None or self.fit_id != fit_id:
            self.forget()  # First, so that two datasets are never in memory together.
            with self._database.read() as session:
                fit = get_fit(session, fit_id)
                products = products_of(session, fit)
                dataset = get_dataset(session, fit.dataset_id)
                self._cautions = serious_warnings.of_version(dataset, fit.dataset_version)
            self._analysis = engine.Analysis(products, Settings.from_dict(fit.requested_settings))
            self.fit_id = fit_id
        return self._analysis

    def _outputs(self, fit_id: str, before: int) -> dict[int, bytes]:
        query = select(Job.step, Job.output).where(Job.fit_id == fit_id, Job.step < before)
        with self._database.read() as session:
            outputs = {step: data for step, data in session.execute(query) if data is not None}
        if not outputs.keys() >= set(range(before)):
            raise Unwanted
        return outputs
