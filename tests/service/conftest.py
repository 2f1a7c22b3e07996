import uuid
from contextlib import ExitStack

import pytest

from tests.service import trial
from tests.service.embedded import Embedded


@pytest.fixture(scope="session", params=["sqlite", "postgresql"])
def new_database(request, tmp_path_factory):
    """Gives the URL of an empty database. Every test that depends on it runs on both kinds."""
    if request.param == "postgresql":
        return request.getfixturevalue("postgres").create_database
    return lambda: f"sqlite:///{tmp_path_factory.mktemp('sqlite') / 'gbmixed.db'}"


@pytest.fixture(scope="session")
def api(new_database):
    """The service with default settings. No test changes its models `linear` and `boosted`."""
    with Embedded(new_database()) as service:
        service.train("linear")
        service.train("boosted", params=trial.BOOSTED)
        yield service


@pytest.fixture
def start(new_database, api):
    """Starts the service with other settings, on the database of `api` or on an empty one."""
    with ExitStack() as stack:
        yield lambda empty=False, **settings: stack.enter_context(
            Embedded(new_database() if empty else api.settings.url, **settings)
        )


@pytest.fixture
def name():
    return f"m-{uuid.uuid4().hex[:12]}"


@pytest.fixture(scope="session")
def library():
    """The model `boosted`, as the library fits it."""
    return trial.library_fit(trial.BOOSTED)
