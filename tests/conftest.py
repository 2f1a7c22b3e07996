import pytest

from tests.service.harness import Postgres


@pytest.fixture(scope="session")
def postgres():
    """One PostgreSQL for every test that only needs a database in it. A test that stops it starts its own."""
    with Postgres() as server:
        yield server
