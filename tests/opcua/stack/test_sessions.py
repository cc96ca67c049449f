"""How long a session lives, and whose place a newcomer takes."""

from contextlib import AsyncExitStack

import pytest
from asyncua import ua

from controller.opcua.stack.session import Channel
from controller.security.roles import Role
from tests.opcua.stack.bench import channel, cut, fails_on_stock, outcome, token_of, use_token

pytestmark = pytest.mark.asyncio(loop_scope="module")


def look(client):
    return outcome(client.nodes.server_state.read_value())


@fails_on_stock
async def test_a_session_without_a_subscription_outlives_its_connection(bench):
    async with bench.client() as first, channel(bench.unconnected()) as second:
        use_token(second, token_of(first))
        await cut(first)
        async with bench.client():  # By now the server has noticed.
            await second.activate_session()
        assert await look(second) == "Good"
        await second.close_session()


async def test_a_session_that_is_used_before_it_is_activated_ends(bench):
    async with channel(bench.unconnected()) as client:
        await client.create_session()
        assert await look(client) == "BadSessionNotActivated"
        assert await outcome(client.activate_session()) == "BadSessionIdInvalid"


@fails_on_stock
async def test_a_session_gets_no_larger_answer_than_it_asked_for(bench):
    node = await bench.variable("x" * 20_000)
    async with channel(bench.unconnected()) as client:
        wanted = ua.CreateSessionParameters(RequestedSessionTimeout=60_000, MaxResponseMessageSize=30_000)
        await client.uaclient.create_session(wanted)
        await client.activate_session()
        results = [await outcome(client.read_values([node] * count)) for count in (1, 2)]
        await client.close_session()
    assert results == ["Good", "BadResponseTooLarge"]


async def test_leaked_sessions_give_way_and_those_at_work_stay(bench):
    node = await bench.variable()
    with bench.limits(sessions=4, idle_s=0.0):
        async with bench.watch() as watch, bench.client() as poller, AsyncExitStack() as stack:
            leaked = []
            for _ in range(5):
                await poller.get_node(node.nodeid).read_value()
                for each in leaked:
                    await look(each)  # as its library does by itself
                leaked.append(await stack.enter_async_context(bench.client()))
            assert [await look(each) == "Good" for each in leaked] == [False, False, False, True, True]
            assert await look(poller) == "Good"
            await watch.settle()


@pytest.mark.parametrize("address", ["127.0.0.1", "192.0.2.7"])
async def test_the_order_in_which_sessions_give_way_to_an_operator(bench, address):
    core = bench.server.core

    def enter(role):
        session = core.open_session(Channel(address, None), 600.0)
        core.make_room_for_session(session, address, role)
        session.activate(session.peer, None, role)
        return session

    with bench.limits(**{"sessions" if address == "127.0.0.1" else "sessions_per_address": 4}, idle_s=1000.0):
        roles = (Role.ENGINEER, Role.VIEWER, Role.ENGINEER, Role.ENGINEER)
        at_work, viewer, idle, gone = present = [enter(role) for role in roles]
        idle.used_s -= 1000.0
        gone.disconnect()
        newcomers = []
        for expected in (gone, idle, viewer, at_work):
            newcomers.append(enter(Role.OPERATOR))
            assert [each for each in present if each.closed] == [expected]
            present.remove(expected)
    for each in newcomers:
        each.close(delete_subscriptions=True)
