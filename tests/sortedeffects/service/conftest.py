import contextlib

import pytest

from benchmarks.service_process import Server
from tests.sortedeffects.service.examples import MORTGAGE, TOKEN


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A server with a token and the default limits, for the tests that leave it as it was."""
    with Server(tmp_path_factory.mktemp("server"), "--workers", 1, token=TOKEN) as server:
        yield server
        assert "Traceback" not in server.log()


@pytest.fixture(scope="module")
def client(server):
    return server.client


@pytest.fixture(scope="module")
def mortgage(client):
    return client.upload(MORTGAGE)


@pytest.fixture
def start(tmp_path):
    """Starts a server of the test's own, with one worker."""
    with contextlib.ExitStack() as stack:
        yield lambda *options: stack.enter_context(Server(tmp_path, "--workers", 1, *options))
