"""The simulated hot strip mill, stored and fitted."""

from sqlalchemy import select

from linecause import demo, tables
from linecause.service.basis.context import Context
from linecause.service.datasets.batches import prepare
from linecause.service.datasets.models import Dataset
from linecause.service.datasets.service import create_dataset
from linecause.service.fits.models import UNFINISHED, Fit
from linecause.service.fits.schemas import FitRequest
from linecause.service.fits.service import create_fit


def load_demo(context: Context, *, key_id: str | None = None) -> Fit:
    """The demo's fit. Its dataset and the fit are made only if they are not there yet."""
    batch = prepare(tables.read_file(demo.demo_csv()))
    with context.database.write() as session:
        dataset = session.scalar(select(Dataset).filter_by(name=demo.NAME).order_by(Dataset.id))
        dataset = dataset or create_dataset(context, session, batch, demo.NAME)
        usable = Fit.status.in_([*UNFINISHED, "succeeded"])
        fits = select(Fit).filter_by(dataset_id=dataset.id).where(usable).order_by(Fit.id)
        request = FitRequest(dataset_id=dataset.id)
        return session.scalar(fits) or create_fit(context, session, request, key_id=key_id)
