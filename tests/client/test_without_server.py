"""What the client does with a bad address, and that its names match the model's and the manual's."""

import socket
import traceback
from pathlib import Path

import pytest

from controller import client
from controller.client import AsyncClient, Client, InvalidRequest, NoServer, decoding, session
from controller.mechanism.api.commands import Outcome
from controller.mechanism.api.snapshot import State
from controller.model.nodes import NAMESPACE
from controller.model.variables import VARIABLES
from controller.simulation.testbed import free_port


def public(owner):
    return {name for name in dir(owner) if not name.startswith("_")}


def test_the_client_names_what_the_model_declares():
    assert {*decoding.STATUS, *decoding.CLUTCH, *decoding.HOMING} <= VARIABLES.keys()
    assert session.NAMESPACE == NAMESPACE
    assert [state.name for state in client.State] == [state.name for state in State]
    assert ["NONE", *(each.name for each in client.Outcome)] == [each.name for each in Outcome]


def test_both_clients_have_the_same_methods_and_the_manual_has_them_all():
    assert public(Client) == public(AsyncClient)
    manual = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in (*client.__all__, *public(Client)) if f"`{name}" not in manual] == []


@pytest.mark.parametrize(
    "url", ["http://127.0.0.1", "opc.tcp://", "127.0.0.1:x", "opc.tcp://a:secret@127.0.0.1"]
)
def test_a_malformed_address_is_refused_without_repeating_a_password(url):
    with pytest.raises(InvalidRequest) as raised:
        Client(url)
    assert "secret" not in str(raised.value)


def test_the_scheme_and_the_port_may_be_left_out():
    assert Client("localhost").url == "opc.tcp://localhost:4840"


def test_a_closed_port_says_how_to_start_the_controller():
    with pytest.raises(NoServer, match="m3 serve"):
        Client(f"127.0.0.1:{free_port()}").status()


def test_a_port_that_never_answers_is_given_up():
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(NoServer, match="no answer within"):
        Client(f"127.0.0.1:{silent.getsockname()[1]}", timeout_s=0.1).connect()


@pytest.mark.parametrize(
    "mistake", [lambda m3: m3.goto(), lambda m3: m3.move(45), lambda m3: m3.watch(every=1)]
)
def test_a_wrong_call_names_the_class_that_was_called(mistake):
    with pytest.raises(TypeError, match=r"^Client\.\w+\(\)") as raised:
        mistake(Client(f"127.0.0.1:{free_port()}"))
    assert "AsyncClient" not in "".join(traceback.format_exception(raised.value))
