import pytest

from tests.small_line import QUICK, accepted


@pytest.fixture
def fitted(client, run_jobs):
    """Fits a dataset, and gives the fit's path and result."""

    def fitted(dataset_id, **request):
        body = {"dataset_id": dataset_id, "settings": QUICK} | request
        path = f"/v1/fits/{accepted(client.post('/v1/fits', json=body))['id']}"
        run_jobs()
        return path, accepted(client.get(path))["result"]

    return fitted
