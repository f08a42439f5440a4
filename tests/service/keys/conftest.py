import pytest

from linecause.service.keys.service import create_key


@pytest.fixture
def make_key(context):
    """Stores a key, and gives the headers that send it."""

    def make(scope="write"):
        with context.database.write() as session:
            _, secret = create_key(session, "test", scope)
        return {"Authorization": f"Bearer {secret}"}

    return make
