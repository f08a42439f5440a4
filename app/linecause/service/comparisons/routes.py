"""The HTTP route that compares two fits."""

from fastapi import APIRouter

from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import problem_responses
from linecause.service.comparisons.compare import Comparison, compare
from linecause.service.fits.service import get_fit

router = APIRouter(prefix="/v1/fits", tags=["fits"])


@router.get("/{fit_id}/comparison/{other_id}", responses=problem_responses(404, 409))
def compare_fits(fit_id: str, other_id: str, context: CurrentContext) -> Comparison:
    """What changed from this fit (`before`) to the other (`after`), matched by name."""
    with context.database.read() as session:
        return compare(session, get_fit(session, fit_id), get_fit(session, other_id))
