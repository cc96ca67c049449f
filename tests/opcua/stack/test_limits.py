"""Past each limit comes a Bad status, and other clients are still served."""

import asyncio
import struct
import subprocess
import sys
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from controller.opcua.stack.limits import Limits
from controller.opcua.stack.wire import codec
from controller.security.roles import Role
from tests.opcua.stack.bench import (
    Watch,
    channel,
    cut,
    fails_on_stock,
    farewell,
    outcome,
    raw_connection,
    token_of,
    use_token,
)

pytestmark = pytest.mark.asyncio(loop_scope="module")

STATE = ua.ReadValueId(ua.NodeId(ua.ObjectIds.Server_ServerStatus_State), ua.AttributeIds.Value)


def read(client, count=1):
    return client.uaclient.read(ua.ReadParameters(NodesToRead=[STATE] * count))


@fails_on_stock
async def test_the_advertised_read_limit_is_the_one_enforced(bench):
    async with bench.client() as client:
        node = client.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
        limit = await node.read_value()
        assert await outcome(read(client, limit + 1)) == "BadTooManyOperations"
        assert len(await read(client, limit)) == limit
        assert await outcome(read(client, 0)) == "BadNothingToDo"


async def test_every_kind_of_request_has_its_limit(bench):
    limits = Limits()
    async with bench.watch() as watch:
        services, both = watch.client.uaclient, ua.TimestampsToReturn.Both
        raw = ua.ReadRawModifiedDetails()
        kinds = [
            (limits.nodes_per_write, services.write, ua.WriteParameters, ua.WriteValue()),
            (limits.methods_per_call, services.call, list, ua.CallMethodRequest()),
            (
                limits.nodes_per_browse,
                services.browse,
                partial(ua.BrowseParameters, ua.ViewDescription(), 0),
                ua.BrowseDescription(),
            ),
            (
                limits.items_per_call,
                services.create_monitored_items,
                partial(ua.CreateMonitoredItemsParameters, watch.id, both),
                ua.MonitoredItemCreateRequest(),
            ),
            (
                limits.nodes_per_history_read,
                services.history_read,
                partial(ua.HistoryReadParameters, raw, both, False),
                ua.HistoryReadValueId(),
            ),
        ]
        for limit, send, wrap, operation in kinds:
            assert await outcome(send(wrap([operation] * (limit + 1)))) == "BadTooManyOperations"
            assert len(await send(wrap([operation] * limit))) == limit


@fails_on_stock
async def test_a_huge_request_is_refused_and_the_session_goes_on(bench):
    node = await bench.variable("", writer=Role.OPERATOR)
    async with bench.client() as client:
        assert await outcome(client.get_node(node.nodeid).write_value("x" * 2**21)) == "BadRequestTooLarge"
        assert await outcome(read(client)) == "Good"


async def send_bytes(client, service, parameters):
    """A request whose parameters the client's own encoder would take long over, or refuse."""
    protocol, request = client.uaclient.protocol, getattr(ua, f"{service}Request")()
    protocol._setup_request_header(request.RequestHeader, 30)
    body = ua_binary.nodeid_to_binary(request.TypeId) + ua_binary.struct_to_binary(request.RequestHeader)
    protocol._request_id += 1
    answer = protocol._callbackmap[protocol._request_id] = asyncio.get_running_loop().create_future()
    protocol.transport.write(
        protocol._connection.message_to_binary(body + parameters, request_id=protocol._request_id)
    )
    protocol.check_answer(await answer, "")


def calls(count, argument):
    return struct.pack("<i", count) + (b"\0\0\0\0" + struct.pack("<i", 1) + argument) * count


def nulls(count):
    return b"\x98" + struct.pack("<i", count) + b"\0" * count


@pytest.mark.parametrize(
    "parameters",
    [
        pytest.param(calls(1, nulls(2_000_000)), id="one operation of many fields"),
        pytest.param(calls(100, nulls(19_000)), id="many operations of many fields"),
        pytest.param(calls(1, b"\x18" * 1_000_000), id="deep nesting"),
        pytest.param(calls(1, b"\xc3" + struct.pack("<i1000x3i", 1000, 2, 1000, 1)), id="a large matrix"),
    ],
)
async def test_a_request_that_would_be_slow_to_decode_is_refused(bench, parameters):
    async with bench.client() as client:
        assert await outcome(send_bytes(client, "Call", parameters)) == "BadEncodingLimitsExceeded"
        assert await outcome(read(client)) == "Good"


async def test_the_longest_list_of_items_with_filters_is_within_the_limit_on_fields(bench):
    node = await bench.variable()
    where = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, ua.DeadbandType.Absolute, 1.0)
    item = ua.MonitoredItemCreateRequest(
        ua.ReadValueId(node.nodeid, ua.AttributeIds.Value),
        RequestedParameters=ua.MonitoringParameters(Filter=where),
    )
    async with bench.watch() as watch:
        wanted = ua.CreateMonitoredItemsParameters(watch.id, ItemsToCreate=[item] * Limits().items_per_call)
        results = await watch.client.uaclient.create_monitored_items(wanted)
    assert {each.StatusCode.name for each in results} == {"Good"}


async def test_a_long_request_is_decoded_and_encoded_in_turns(monkeypatch):
    monkeypatch.setattr("controller.opcua.stack.turns._TURN_S", -1.0)
    wanted = ua.ReadParameters(NodesToRead=[STATE] * 20)
    answer = ua.ReadResponse(Results=[ua.DataValue(1.0)] * 20)
    for work, expected in (
        (
            codec.Decoder(Buffer(ua_binary.struct_to_binary(wanted))).parameters("Read", "NodesToRead", 20),
            wanted,
        ),
        (codec.encoded(answer, 1000), ua_binary.struct_to_binary(answer)),
    ):
        task, turns = asyncio.create_task(work), 0
        while not task.done():
            turns += 1
            await asyncio.sleep(0)
        assert task.result() == expected
        assert turns >= 20


async def test_a_huge_answer_is_replaced_by_a_status(bench):
    node = await bench.variable("x" * 60_000)
    async with bench.client() as client:
        assert await outcome(client.read_values([node] * 100)) == "BadResponseTooLarge"
        assert await outcome(read(client)) == "Good"


@fails_on_stock
async def test_an_oversized_frame_is_refused_before_it_has_arrived(bench):
    async with raw_connection(bench) as (reader, writer):
        writer.write(struct.pack("<4sII", b"MSGF", 1_000_000, 0))
        assert await farewell(bench, reader) == "BadTcpMessageTooLarge"


@fails_on_stock
async def test_a_web_browser_on_the_wrong_port_is_sent_away(bench):
    async with raw_connection(bench) as (reader, writer):
        writer.write(b"GET / HTTP/1.1\r\n\r\n")
        assert await farewell(bench, reader) == "BadTcpMessageTypeInvalid"


@pytest.mark.parametrize(
    "variant",
    [
        pytest.param(b"\x80" + struct.pack("<i", 1000), id="array of nulls"),
        pytest.param(b"\x8c" + struct.pack("<ii", 1000, -4), id="string of negative length"),
        pytest.param(b"\xc6" + struct.pack("<iiii", 0, 2, 100, 100), id="dimensions without data"),
    ],
)
async def test_the_decoder_makes_no_more_than_it_was_sent(bench, variant):
    with pytest.raises(ua.uaerrors.BadDecodingError):
        ua_binary.variant_from_binary(Buffer(variant))


async def test_matrices_and_empty_arrays_still_decode(bench):
    for variant in (ua.Variant([[1.0, 2.0], [3.0, 4.0]]), ua.Variant([], ua.VariantType.Double)):
        assert ua_binary.variant_from_binary(Buffer(ua_binary.variant_to_binary(variant))) == variant


async def test_a_session_whose_client_has_vanished_gives_way(bench):
    with bench.limits(sessions=1):
        async with bench.watch() as watch:
            session = bench.server.core.sessions[token_of(watch.client)]
            await cut(watch.client)
            await bench.until(lambda: not session.connected)
            assert not session.closed
            async with bench.client():
                assert session.closed


async def test_idle_connections_lock_nobody_out(bench):
    with bench.limits(connections=3):
        async with bench.client() as first, AsyncExitStack() as stack:
            idle = [await stack.enter_async_context(raw_connection(bench)) for _ in range(2)]
            async with bench.client() as second:
                assert await farewell(bench, idle[0][0]) == "BadTcpServerTooBusy"
                assert [await outcome(read(each)) for each in (first, second)] == ["Good", "Good"]


async def test_a_connection_that_never_logs_in_is_closed(bench, monkeypatch):
    monkeypatch.setattr("controller.opcua.stack.wire.transport._LOGIN_WITHIN_S", 0.05)
    async with raw_connection(bench) as (reader, _):
        assert await farewell(bench, reader) == "BadTimeout"


@fails_on_stock
async def test_one_session_cannot_take_all_subscriptions(bench):
    async with bench.client() as greedy:
        for _ in range(Limits().subscriptions_per_session):
            await Watch(bench, greedy).start()
        assert await outcome(Watch(bench, greedy).start()) == "BadTooManySubscriptions"
        async with bench.watch() as other:
            await other.settle()


async def test_items_are_limited_for_each_session_and_for_all(bench):
    node = await bench.variable()
    with bench.limits(items_per_session=3, items=5):
        for _ in range(2):  # the second time round, all must have been given back
            async with bench.watch() as first, bench.watch() as second:  # each has one item already
                results = [await outcome(each.item(node)) for each in (first, first, first, second, second)]
            assert results == ["Good", "Good", "BadTooManyMonitoredItems", "Good", "BadTooManyMonitoredItems"]


async def test_a_flood_of_reads_is_shed_and_a_call_behind_it_gets_through(bench):
    async def stop(parent):
        return []

    method = await bench.method(stop)
    async with bench.client() as flooder, bench.client() as other:
        with bench.limits(requests_per_s=10, request_burst=5):
            flood = [read(flooder) for _ in range(300)]
            flood.insert(200, flooder.nodes.objects.call_method(method.nodeid))
            *results, others = await asyncio.gather(*map(outcome, flood), outcome(read(other)))
    assert (results[0], results[200], others) == ("Good", "Good", "Good")
    assert set(results) == {"Good", "BadServerTooBusy"}


async def test_a_client_that_waits_for_each_answer_is_never_refused_for_its_rate(bench):
    async with bench.client() as client:
        with bench.limits(requests_per_s=200, request_burst=1):
            assert {await outcome(read(client)) for _ in range(20)} == {"Good"}


async def test_a_client_that_does_not_read_its_answers_is_dropped(bench):
    node = await bench.variable("x" * 60_000)
    async with bench.client() as deaf:
        session = bench.server.core.sessions[token_of(deaf)]
        deaf.uaclient.protocol.transport.pause_reading()
        with bench.limits(unsent_bytes=100_000):
            requests = asyncio.gather(
                *(deaf.read_values([node] * 30) for _ in range(20)), return_exceptions=True
            )
            await bench.until(lambda: not session.connected)
        session.close(delete_subscriptions=True)
        deaf.uaclient.protocol.transport.resume_reading()
        await requests


@fails_on_stock
async def test_authentication_tokens_cannot_be_guessed(bench):
    async with bench.client() as client:
        assert isinstance(token_of(client).Identifier, bytes)
        assert len(token_of(client).Identifier) == 32


@fails_on_stock
async def test_a_request_needs_the_token_of_a_session_on_its_own_connection(bench):
    async with bench.client() as first, bench.client() as second:
        own = token_of(second)
        use_token(second, token_of(first))
        result = await outcome(read(second))
        use_token(second, own)
    assert result == "BadSessionIdInvalid"


@fails_on_stock
async def test_nobody_can_register_a_server(bench):
    async with channel(bench.unconnected()) as client:
        other = ua.RegisteredServer("urn:other", ServerNames=[ua.LocalizedText("other")])
        assert await outcome(client.uaclient.register_server(other)) == "BadServiceUnsupported"


@fails_on_stock
async def test_nobody_can_change_the_address_space(bench):
    node = await bench.variable()
    async with bench.client() as client:
        assert await outcome(client.nodes.objects.add_object(2, "Mine")) == "BadServiceUnsupported"
        assert await outcome(client.delete_nodes([client.get_node(node.nodeid)])) == "BadServiceUnsupported"


async def test_importing_the_stack_changes_nothing_and_freezing_is_explicit():
    script = """if True:
        import gc
        from asyncua.ua import ua_binary
        before = dict(vars(ua_binary))
        from controller.opcua.stack.server import freeze_heap
        assert before == vars(ua_binary)
        walked = len(gc.get_objects())
        freeze_heap()
        assert len(gc.get_objects()) < walked / 100
    """
    assert (await asyncio.to_thread(subprocess.run, [sys.executable, "-c", script])).returncode == 0


async def test_the_manual_states_the_limits_in_force():
    manual = (Path(__file__).parents[3] / "docs" / "security.md").read_text()
    limits = Limits()
    rows = {
        "Connections": limits.connections,
        "Sessions": limits.sessions,
        "Sessions of viewers": limits.viewer_sessions,
        "Sessions from one address other than loopback": limits.sessions_per_address,
        "Requests a second, on one connection": limits.requests_per_s,
        "Request size": limits.request_bytes // 2**20,
        "Fields in a request": codec.MAX_FIELDS,
        "Fields in one operation": codec.MAX_FIELDS_PER_OPERATION,
        "Event items of a session": limits.event_items_per_session,
        "Answer size": limits.message_bytes // 2**20,
        "Nodes in a Read": limits.nodes_per_read,
        "Nodes in a Write": limits.nodes_per_write,
        "Nodes in a Browse": limits.nodes_per_browse,
        "Subscriptions": limits.subscriptions,
        "Subscriptions of a session": limits.subscriptions_per_session,
        "Monitored items": limits.items,
        "Monitored items of a session": limits.items_per_session,
        "Shortest publishing interval": limits.min_publishing_interval_ms,
    }
    assert [name for name, limit in rows.items() if f"| {name} | {limit:,.0f} " not in manual] == []
