import math

import pytest

from tests.opcua.plain import Plain
from tests.opcua.scripted import LOCAL_TEXT, Served


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory):
    """Not for the whole session: it is quicker to start again than to keep busy through others' tests."""
    with Served(tmp_path_factory.mktemp("served")) as served:
        yield served


@pytest.fixture(autouse=True)
def no_command_is_late(monkeypatch):
    """The scripted scan shares a process with the tests, whose stalls would get commands refused."""
    monkeypatch.setattr("controller.runtime.link.scan_end.MAX_COMMAND_AGE_S", math.inf)
    monkeypatch.setattr("controller.runtime.link.messages.RECEIPT_TIMEOUT_S", None)


@pytest.fixture
def served(shared_server):
    shared_server.scan.reset()
    if not shared_server.config_path.is_file() or shared_server.config_path.read_text() != LOCAL_TEXT:
        shared_server.config_path.write_text(LOCAL_TEXT)
    return shared_server


@pytest.fixture
def scan(served):
    return served.scan


@pytest.fixture
async def m3(served):
    """A client that may do everything, on a server that shows nothing of the test before."""
    async with Plain(served.url) as client:
        served.scan.show(phase="fresh")
        await client.until("M3.Phase", "fresh")
        served.scan.show(phase="idle")
        await client.until("M3.Phase", "idle")
        await client.call("M3.Acknowledge", "", "")
        await client.call("M3.DiscardRemoteConfiguration")
        yield client
