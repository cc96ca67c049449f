"""Hello, the choice of security, and the life of a channel's tokens (OPC UA Part 6)."""

import struct
import time
from types import SimpleNamespace

import pytest
import structlog.testing
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import struct_from_binary, uatcp_to_binary

from controller.opcua.stack.wire import channel as channel_module
from controller.security.certificates import client_identity
from tests.opcua.stack.bench import channel, fails_on_stock, farewell, outcome, raw_connection

pytestmark = pytest.mark.asyncio(loop_scope="module")

Mode = ua.MessageSecurityMode


def hello(receive=65_536, send=65_536, url=""):
    return uatcp_to_binary(ua.MessageType.Hello, ua.Hello(0, receive, send, 0, 0, url))


async def acknowledgement(reader):
    return struct_from_binary(ua.Acknowledge, Buffer((await reader.readexactly(28))[8:]))


def secured(bench, folder, policy="Basic256Sha256", mode=Mode.SignAndEncrypt):
    client, identity = bench.unconnected(), client_identity(folder)
    kind = getattr(security_policies, f"SecurityPolicy{policy}")
    client.application_uri = identity.uri
    client.security_policy = kind(bench.server.core.certificate, identity.certificate, identity.key, mode)
    client.uaclient.set_security(client.security_policy)
    return client


def tokens_seen_by(client):
    """The list in which the token of each message from the server will gather."""
    connection, seen = client.uaclient.protocol._connection, []
    check = connection._check_sym_header
    connection._check_sym_header = lambda header: seen.append(header.TokenId) or check(header)
    return seen


def look(client):
    return outcome(client.nodes.server_state.read_value())


@pytest.fixture
def clock(monkeypatch):
    """The channels' own: adding to `ahead_s` lets their tokens age."""
    clock = SimpleNamespace(ahead_s=0.0, monotonic=lambda: time.monotonic() + clock.ahead_s)
    monkeypatch.setattr(channel_module, "time", clock)
    return clock


@fails_on_stock
async def test_each_side_sends_no_larger_chunks_than_the_other_takes(bench):
    for receive, send in ((8192, 65_536), (65_536, 8192)):
        async with raw_connection(bench) as (reader, writer):
            writer.write(hello(receive, send))
            granted = await acknowledgement(reader)
        assert (granted.SendBufferSize, granted.ReceiveBufferSize) == (
            min(receive, 65_535),
            min(send, 65_535),
        )


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        (hello(receive=100), "BadTcpNotEnoughResources"),
        (hello(url="x" * 5000), "BadTcpEndpointUrlInvalid"),
        (struct.pack("<4s5I", b"MSGF", 24, 0, 0, 1, 1), "BadTcpMessageTypeInvalid"),
    ],
    ids=["small buffer", "long URL", "no Hello"],
)
async def test_a_connection_begins_with_a_sound_hello(bench, first, expected):
    async with raw_connection(bench) as (reader, writer):
        writer.write(first)
        assert await farewell(bench, reader) == expected


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        (hello(), "BadTcpMessageTypeInvalid"),
        (struct.pack("<4s5I", b"MSGF", 24, 0, 0, 1, 1), "BadTcpSecureChannelUnknown"),
    ],
    ids=["Hello", "request"],
)
async def test_only_the_opening_of_a_channel_follows_the_hello(bench, second, expected):
    async with raw_connection(bench) as (reader, writer):
        writer.write(hello())
        await acknowledgement(reader)
        writer.write(second)
        assert await farewell(bench, reader) == expected


@pytest.mark.parametrize("limit", [{"max_messagesize": 100_000}, {"max_chunkcount": 2}])
async def test_a_clients_own_limit_bounds_the_answers_and_not_its_requests(bench, limit):
    node, client = await bench.variable("x" * 60_000), bench.unconnected()
    vars(client).update(limit)
    async with client:
        assert await outcome(client.read_values([node] * 3)) == "BadResponseTooLarge"
        assert await outcome(client.get_node(node.nodeid).write_value("x" * 200_000)) == "BadNotWritable"


@pytest.mark.parametrize(
    ("policy", "mode", "expected", "named"),
    [
        ("Basic256Sha256", Mode.Sign, "BadSecurityModeRejected", "mode Sign is not offered"),
        ("Basic256", Mode.SignAndEncrypt, "BadSecurityPolicyRejected", "'Basic256' is not offered"),
        ("Basic128Rsa15", Mode.Sign, "BadSecurityPolicyRejected", "'Basic128Rsa15' is not offered"),
    ],
)
async def test_a_refusal_names_the_mode_or_the_policy(bench, tmp_path, policy, mode, expected, named):
    with structlog.testing.capture_logs() as entries:
        assert await outcome(secured(bench, tmp_path, policy, mode).connect()) == expected
    (entry,) = [each for each in entries if each.get("status") == expected]
    assert entry["address"] == "127.0.0.1" and named in entry["reason"]


async def test_a_quiet_client_gets_the_old_token_until_it_expires_and_then_the_new(bench, tmp_path, clock):
    async with secured(bench, tmp_path) as client:
        protocol, seen = client.uaclient.protocol, tokens_seen_by(client)
        old = protocol._connection.security_token
        # From here on the client sends with the old token, as if its messages had been long on their way.
        protocol.revolve_security_token = lambda: None
        await client.open_secure_channel(renew=True)
        assert await look(client) == "Good"
        clock.ahead_s = old.RevisedLifetime / 1000
        assert [await look(client), await look(client)] == ["Good", "Good"]
    assert seen[:3] == [old.TokenId, old.TokenId + 1, old.TokenId + 1]


async def test_a_client_may_renew_twice_without_a_request_between(bench, tmp_path):
    async with secured(bench, tmp_path) as client:
        seen, first = tokens_seen_by(client), client.uaclient.protocol._connection.security_token.TokenId
        for _ in range(2):
            await client.open_secure_channel(renew=True)
        assert await look(client) == "Good"
    assert seen[0] == first + 2


async def test_a_channel_ends_if_its_token_is_not_renewed(bench, monkeypatch):
    monkeypatch.setattr(channel_module, "_MIN_GRACE_S", 0.0)
    async with channel(bench.unconnected()) as client:
        protocol, client.secure_channel_timeout = client.uaclient.protocol, 50
        with structlog.testing.capture_logs() as entries:
            await client.open_secure_channel(renew=True)
            await bench.until(lambda: protocol.is_closed)
    assert "BadSecureChannelTokenUnknown" in [each.get("status") for each in entries]


@fails_on_stock
async def test_a_token_lasts_an_hour_at_most(bench):
    for asked_ms in (0, 2**32 - 1):
        client = bench.unconnected()
        client.secure_channel_timeout = asked_ms
        async with channel(client):
            assert client.secure_channel_timeout == 3_600_000


@fails_on_stock
async def test_a_connection_has_one_channel(bench):
    async with channel(bench.unconnected()) as client:
        assert await outcome(client.open_secure_channel()) == "BadRequestTypeInvalid"


@fails_on_stock
async def test_discovery_lists_only_the_transport_that_was_asked_for(bench):
    async with channel(bench.unconnected()) as client:
        offered = await client.get_endpoints()
        for profile, count in ((offered[0].TransportProfileUri, len(offered)), ("urn:https", 0)):
            wanted = ua.GetEndpointsParameters(bench.url, ProfileUris=[profile])
            assert len(await client.uaclient.get_endpoints(wanted)) == count
