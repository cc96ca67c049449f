"""A server on loopback that has users."""

import asyncio
import json
import logging
import threading
from datetime import timedelta

import pytest
import pytest_asyncio
import structlog.testing
from asyncua import ua
from asyncua.crypto import security_policies

from controller.client import AccessDenied, AsyncClient, NoServer
from controller.client.session import NAMESPACE, Session
from controller.security import certificates, gate
from controller.security.client import explain_refusal, trusted_client_folder
from controller.security.files import SecurityError, write_private
from controller.security.roles import Role, current_caller
from controller.security.users import MAX_PASSWORD_BYTES, UserFile
from tests.opcua.stack.bench import Watch, channel, outcome, token_of, use_token
from tests.security.site import PASSWORD, running_site, try_to_connect

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def site(tmp_path_factory):
    state_dir = tmp_path_factory.mktemp("state")
    UserFile(state_dir).put("first", Role.ENGINEER, PASSWORD)
    async with running_site(state_dir) as running:
        await running.server.register_namespace(NAMESPACE)
        yield running


def look(client):
    return outcome(client.nodes.server_state.read_value())


def trust_new_client(site, folder):
    identity = certificates.client_identity(folder)
    certificates.ClientCertificates(site.state_dir).trust(identity.certificate)
    return identity


@pytest.mark.parametrize("role", [None, *Role])
async def test_a_role_may_do_exactly_what_its_attributes_say(site, role):
    name, callers = role and site.add_user(role), set()

    async def handler(parent):
        callers.add((current_caller().user, current_caller().role))

    held = role or Role.VIEWER
    async with site.logged_in(name) as client:
        for needed in Role:
            method = client.get_node((await site.method(handler, needed)).nodeid)
            variable = client.get_node((await site.variable(writer=needed)).nodeid)
            expected = "Good" if held >= needed else "BadUserAccessDenied"
            assert await outcome(client.nodes.objects.call_method(method.nodeid)) == expected
            assert await outcome(variable.write_value(1.0)) == expected
            assert await variable.read_value() == float(held >= needed)
            assert (await method.read_attribute(ua.AttributeIds.UserExecutable)).Value.Value is (
                held >= needed
            )
            assert (ua.AccessLevel.CurrentWrite in await variable.get_user_access_level()) is (held >= needed)
            assert ua.AccessLevel.CurrentWrite in await variable.get_access_level()
        undeclared = await site.method(handler, role=None)
        allowed = await outcome(client.nodes.objects.call_method(undeclared.nodeid)) == "Good"
        assert allowed is (role == Role.ENGINEER)
    assert callers == {(name or "anonymous", held)}


async def test_wrong_passwords_and_unknown_names_get_the_same_answer(site):
    name = site.add_user()
    for user, password in ((name, "wrong horse"), (name, ""), ("nobody", PASSWORD), ("admin", "admin")):
        assert await site.attempt(user, password) == "BadUserAccessDenied"


async def test_an_accent_matches_however_it_was_typed(site):
    name = site.add_user(password="t\u00e9lescope!")
    assert await site.attempt(name, "te\u0301lescope!") == "Good"


async def test_the_longest_password_logs_in(site):
    password = "\u00e9" * (MAX_PASSWORD_BYTES // 2)
    assert await site.attempt(site.add_user(password=password), password) == "Good"
    with pytest.raises(SecurityError, match="No password is longer"):
        await site.attempt("first", password * 2)


@pytest.mark.parametrize("policy", ["Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
async def test_the_newer_policies_work_too(site, policy):
    client = await site.prepared(site.add_user())
    folder = trusted_client_folder(site.state_dir)
    kind = getattr(security_policies, f"SecurityPolicy{policy}")
    await client.set_security(kind, folder / "certificate.der", folder / "key.pem")
    async with client:
        await client.open_secure_channel(renew=True)
        assert await look(client) == "Good"


async def test_no_password_is_asked_for_or_taken_on_a_clear_channel(site):
    client = site.unconnected()
    (clear,) = [e for e in await client.connect_and_get_server_endpoints() if e.SecurityMode.name == "None_"]
    assert [each.TokenType for each in clear.UserIdentityTokens] == [ua.UserTokenType.Anonymous]
    client.set_user(site.add_user())
    client.set_password(PASSWORD)
    assert await try_to_connect(client) == "BadSecurityModeInsufficient"


async def test_a_password_encrypted_for_an_earlier_login_is_refused(site):
    name = site.add_user()
    async with channel(await site.prepared(name)) as client:
        await client.create_session()
        stale = client._encrypt_password(PASSWORD, client.security_policy.URI)
        await client.activate_session(name, PASSWORD)
        client._encrypt_password = lambda *_: stale
        assert await outcome(client.activate_session(name, PASSWORD)) == "BadIdentityTokenInvalid"
        await client.close_session()


async def test_failures_block_that_user_for_a_while_and_nobody_else(site, monkeypatch):
    now_s = 0.0
    monkeypatch.setattr(site.server.core.gate, "throttle", gate.Throttle(lambda: now_s))
    name, other = site.add_user(), site.add_user()
    async with site.logged_in(name) as present:
        clients = [await site.prepared(name, "wrong horse") for _ in range(gate.FREE_FAILURES + 2)]
        results = await asyncio.gather(*map(try_to_connect, clients))
        assert sorted(results) == ["BadServerTooBusy"] * 2 + ["BadUserAccessDenied"] * gate.FREE_FAILURES
        assert await site.attempt(name) == "BadServerTooBusy"
        assert (await site.attempt(other), await look(present)) == ("Good", "Good")
    now_s += 1.5
    assert await site.attempt(name) == "Good"


async def test_other_clients_are_served_while_a_password_is_checked(site, monkeypatch):
    started, release = threading.Event(), threading.Event()

    def slow_check(user, password):
        started.set()
        return release.wait(30)

    monkeypatch.setattr(gate, "password_matches", slow_check)
    async with site.client() as other:
        login = asyncio.create_task(site.attempt(site.add_user()))
        await site.until(started.is_set)
        assert await look(other) == "Good"
        release.set()
        assert await login == "Good"


async def test_no_log_holds_a_password(site, caplog):
    name = site.add_user()
    with caplog.at_level(logging.DEBUG), structlog.testing.capture_logs() as entries:
        await site.attempt(name)
        await site.attempt(name, "wrong horse")
        assert "horse" not in caplog.text
        await site.attempt(PASSWORD, name)  # the two fields mixed up
    assert [each["user"] for each in entries if each["event"] == "login failed"] == [name, "(unknown)"]
    assert "horse" not in str(entries)


@pytest.mark.parametrize("change", ["removal", "new password"])
async def test_a_change_to_a_user_ends_that_users_sessions(site, change):
    name, users = site.add_user(), UserFile(site.state_dir)
    async with site.logged_in(name) as client, site.logged_in("first") as other:
        if change == "removal":
            users.remove(name)
        else:
            users.put(name, Role.OPERATOR, "another horse")
        assert (await look(client), await look(other)) == ("BadSessionIdInvalid", "Good")
    assert await site.attempt(name) == "BadUserAccessDenied"


async def test_a_new_role_holds_from_the_next_request_of_an_open_session(site):
    name, path, roles = site.add_user(Role.ENGINEER), UserFile(site.state_dir).path, []

    async def configure(parent):
        roles.append(current_caller().role)

    def give(role):  # As an editor would: `m3 user add` also makes a new hash, which ends the session.
        document = json.loads(path.read_text())
        document["users"][name]["role"] = role.label
        write_private(path, json.dumps(document).encode())

    method, results = await site.method(configure, Role.OPERATOR), []
    async with site.logged_in(name) as client:
        for role in (Role.ENGINEER, Role.VIEWER, Role.OPERATOR):
            give(role)
            results.append(await outcome(client.nodes.objects.call_method(method.nodeid)))
    assert results == ["Good", "BadUserAccessDenied", "Good"]
    assert roles == [Role.ENGINEER, Role.OPERATOR]


def own_session(site, user=None):
    return Session(site.url, user, PASSWORD if user else None, trusted_client_folder(site.state_dir), 30.0)


async def test_the_python_client_says_that_a_login_has_ended(site):
    name = site.add_user()
    async with AsyncClient(
        site.url, user=name, password=PASSWORD, client_dir=trusted_client_folder(site.state_dir)
    ) as m3:
        UserFile(site.state_dir).remove(name)
        for request in (m3.goto("nasmyth_a"), m3.status()):
            with pytest.raises(AccessDenied, match="The login has ended"):
                await request


async def test_the_python_client_goes_on_after_its_session_gave_way_and_calls_once(site):
    calls = []

    async def stop(parent):
        calls.append(parent)
        return [ua.Variant(True), ua.Variant(0)]

    owner = await site.server.nodes.objects.add_object(ua.NodeId("M3", 2), "2:M3")
    method = await owner.add_method(ua.NodeId("M3.Stop", 2), "2:Stop", stop)
    site.server.access.allow_call(method.nodeid, Role.OPERATOR)
    operator, viewer = own_session(site, site.add_user()), own_session(site)
    with site.limits(sessions=1):
        await operator.connected()
        async with site.logged_in("first"):
            with pytest.raises(NoServer, match="no room for another viewer"):
                await viewer.connected()
            assert await operator.call("M3.Stop") == [True, 0]
    await operator.close()
    assert len(calls) == 1


async def test_a_damaged_users_file_changes_nothing_for_a_running_server(site):
    name, path = site.add_user(), UserFile(site.state_dir).path
    intact = path.read_bytes()
    async with site.logged_in(name) as client:
        path.write_bytes(intact[:40])
        try:
            assert (await look(client), await site.attempt(name)) == ("Good", "Good")
            assert site.server.core.gate.role_of(None) == Role.VIEWER
        finally:
            path.write_bytes(intact)


async def test_a_stranger_is_rejected_then_trusted_then_removed_without_a_restart(site, tmp_path):
    store = certificates.ClientCertificates(site.state_dir)
    with pytest.raises(ua.uaerrors.BadCertificateUntrusted) as refusal:
        await (await site.prepared("first", folder=tmp_path)).connect()
    digits = explain_refusal(refusal.value, tmp_path).split("m3 cert trust ")[1].split("`")[0]
    (stranger,) = store.rejected.find(digits)
    store.trust(stranger)
    async with site.logged_in("first", folder=tmp_path) as client:
        assert await look(client) == "Good"
        store.trusted.discard(stranger)
        assert await look(client) == "BadSessionIdInvalid"


async def test_it_is_the_channels_certificate_that_must_be_trusted(site, tmp_path):
    trusted = certificates.client_identity(trusted_client_folder(site.state_dir))
    for named in (None, certificates.der(trusted.certificate)):
        async with channel(await site.prepared("first", folder=tmp_path)) as client:
            client.security_policy.host_certificate = named
            client.application_uri = trusted.uri
            assert await outcome(client.create_session()) == "BadCertificateUntrusted"


async def test_a_certificate_must_be_current_and_name_the_application(site, tmp_path):
    identity = trust_new_client(site, tmp_path)
    client = await site.prepared("first", folder=tmp_path)
    client.application_uri = "urn:something:else"
    assert await try_to_connect(client) == "BadCertificateUriInvalid"
    expired = certificates.self_signed(identity.key, "old", identity.uri, [], timedelta(hours=1))
    certificates.ClientCertificates(site.state_dir).trusted.add(expired)
    client = await site.prepared("first", folder=tmp_path)
    client.security_policy.host_certificate = certificates.der(expired)
    assert await try_to_connect(client) == "BadCertificateTimeInvalid"


async def test_a_session_moves_only_to_a_connection_of_the_same_client_and_user(site, tmp_path):
    name, other = site.add_user(), site.add_user()
    trust_new_client(site, tmp_path)
    async with site.logged_in(name) as owner:

        async def resume(client, user):
            async with channel(client):
                use_token(client, token_of(owner))
                client._server_nonce = owner._server_nonce
                return await outcome(client.activate_session(user, PASSWORD)), await look(client)

        refused = "BadSessionIdInvalid"
        assert await resume(site.unconnected(), None) == ("BadSecurityChecksFailed", refused)
        assert await resume(await site.prepared(name, folder=tmp_path), name) == (
            "BadSecurityChecksFailed",
            refused,
        )
        assert await resume(await site.prepared(other), other) == ("BadIdentityTokenRejected", refused)
        assert await look(owner) == "Good"
        assert await resume(await site.prepared(name), name) == ("Good", "Good")
        assert await look(owner) == refused


async def test_a_subscription_is_not_transferred_to_another_user(site):
    async with site.logged_in(site.add_user()) as owner, site.logged_in("first") as other:
        watch = await Watch(site, owner).start()
        (result,) = await other.uaclient.transfer_subscriptions(
            ua.TransferSubscriptionsParameters([watch.id])
        )
        assert result.StatusCode.name == "BadUserAccessDenied"
        await watch.settle()


async def test_viewers_cannot_take_the_places_of_operators(site):
    with site.limits(viewer_sessions=1):
        async with site.client():
            assert (await site.attempt(), await site.attempt(site.add_user())) == (
                "BadTooManySessions",
                "Good",
            )


async def test_one_remote_address_cannot_take_all_places(site, monkeypatch):
    with site.limits(sessions_per_address=1):
        async with site.client():
            assert await site.attempt() == "Good"
            monkeypatch.setattr("controller.opcua.stack.core.is_loopback", lambda address: False)
            assert await site.attempt() == "BadTooManySessions"
            assert await site.attempt(site.add_user()) == "Good"


async def test_a_client_refuses_a_server_whose_key_has_changed(site, tmp_path):
    await site.prepared("first", folder=tmp_path)
    (pin,) = (tmp_path / "servers").iterdir()
    renewed = certificates.self_signed(site.server.core.private_key, "m3-deviator", "urn:renewed", [])
    pin.write_bytes(certificates.der(renewed))
    await site.prepared("first", folder=tmp_path)
    pin.write_bytes((tmp_path / "certificate.der").read_bytes())
    with pytest.raises(SecurityError, match=f"key has changed.*delete {pin}"):
        await site.prepared("first", folder=tmp_path)
