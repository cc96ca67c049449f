"""A server without users, a server for the network, and what stock asyncua does in their place."""

import pytest
from asyncua import Server, ua

from controller.opcua.stack.address_space import LeanInternalServer
from controller.opcua.stack.server import create_server
from controller.security import certificates
from controller.security.client import prepare_client
from controller.security.files import SecurityError
from controller.security.roles import Role
from controller.security.users import UserFile
from controller.settings.tables.server import ServerSettings
from tests.opcua.stack.bench import ServerBench, channel, free_port, outcome
from tests.security.site import PASSWORD, running_site, try_to_connect


async def clear_session_despite_the_endpoints(bench):
    """As a client that does not look at the list of endpoints."""
    async with channel(bench.unconnected()) as client:

        async def enter():
            await client.uaclient.create_session(ua.CreateSessionParameters(RequestedSessionTimeout=60_000))
            await client.activate_session()
            await client.nodes.server_state.read_value()

        return await outcome(enter())


async def test_the_first_user_closes_an_open_server_until_its_next_start(tmp_path):
    async with running_site(tmp_path) as site, site.client() as client:
        setting = client.get_node((await site.variable(writer=Role.ENGINEER)).nodeid)
        assert await outcome(setting.write_value(1.0)) == "Good"
        assert await site.attempt("admin", folder=tmp_path / "client") == "BadUserAccessDenied"
        name = site.add_user()
        assert await outcome(setting.write_value(2.0)) == "BadUserAccessDenied"
        assert await site.attempt(name) == "Good"
        UserFile(tmp_path).remove(name)
        assert await outcome(setting.write_value(2.0)) == "BadUserAccessDenied"
        assert await setting.read_value() == 1.0


@pytest.mark.parametrize(
    ("anonymous", "expected"), [("viewer", "Good"), ("none", "BadIdentityTokenRejected")]
)
async def test_a_server_for_the_network_takes_only_encrypted_clients(tmp_path, anonymous, expected):
    UserFile(tmp_path).put("ada", Role.OPERATOR, PASSWORD)
    async with running_site(tmp_path, host="0.0.0.0", names=["m3.example"], anonymous=anonymous) as site:
        endpoints = await site.unconnected().connect_and_get_server_endpoints()
        assert {(each.SecurityMode.name, each.EndpointUrl) for each in endpoints} == {
            ("SignAndEncrypt", site.url)
        }
        assert {each.EndpointUrl for each in await site.server.get_endpoints()} == {
            site.url.replace("127.0.0.1", "m3.example")
        }
        assert await clear_session_despite_the_endpoints(site) == "BadSecurityPolicyRejected"
        assert await site.attempt(folder=tmp_path / "stranger") == "BadCertificateUntrusted"
        assert (await site.attempt(), await site.attempt("ada")) == (expected, "Good")


async def test_no_server_is_made_for_the_network_without_users(tmp_path):
    with pytest.raises(SecurityError, match="m3 user add"):
        await create_server(ServerSettings(host="0.0.0.0"), tmp_path)


async def test_stock_asyncua_lets_in_what_these_tests_refuse(tmp_path):
    server = Server(LeanInternalServer())
    server.disable_clock()
    await server.init()
    identity = certificates.server_identity(ServerSettings(), tmp_path)
    server.iserver.certificate, server.iserver.private_key = identity.certificate, identity.key
    server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    bench = ServerBench(server, f"opc.tcp://127.0.0.1:{free_port()}")
    server.set_endpoint(bench.url)
    async with server:
        assert await clear_session_despite_the_endpoints(bench) == "Good"
        stranger = bench.unconnected()
        await prepare_client(stranger, "admin", "anything", tmp_path / "stranger")
        assert await try_to_connect(stranger) == "Good"
