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
def running_services(postgres):
    """By the kind of database. They outlast `api`, which pytest sets up again at each change of kind."""
    services = {}
    yield services
    for service in services.values():
        service.__exit__(None, None, None)


@pytest.fixture(scope="session")
def api(new_database, running_services):
    """The service with default settings. No test changes its models `linear` and `boosted`."""
    url = new_database()
    kind = url.partition(":")[0]
    if kind not in running_services:
        service = running_services[kind] = Embedded(url).__enter__()
        service.train("linear")
        service.train("boosted", params=trial.BOOSTED)
    return running_services[kind]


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
