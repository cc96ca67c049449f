"""The server: asyncua's, with this package's parts in place of its own."""

import gc
import socket
from datetime import datetime
from pathlib import Path

from asyncua import Server, ua
from asyncua.common.events import Event
from asyncua.server.history import HistoryStorageInterface

from controller.opcua.stack.core import Core
from controller.opcua.stack.methods import link_standard_methods
from controller.opcua.stack.server_object import describe
from controller.opcua.stack.subscriptions.filters import stamp
from controller.opcua.stack.wire.codec import bound_the_decoder
from controller.opcua.stack.wire.transport import Listener
from controller.security.certificates import client_facing_names, server_identity
from controller.security.check import check_security
from controller.security.gate import Gate
from controller.settings.tables.server import ServerSettings, is_loopback

_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class UaServer(Server):
    """Made by `create_server`. Declare on `access` what clients may write and call."""

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self.core = core
        self.access = core.access
        self._listener = Listener(core, self._policies)

    async def emit_event(
        self, event: Event, device_id: ua.NodeId | None = None, time: datetime | None = None
    ) -> bytes:
        """Send a new occurrence of `event` to the subscribers of the Server object and of the device.

        Sets its EventId, Time and ReceiveTime, and returns the EventId, which is the same for all.
        """
        event_id = stamp(event, time)
        await self.core.events.deliver(event, device_id)
        return event_id

    async def start(self) -> None:
        """Listen. Raises OSError if the port is taken."""
        assert self.socket_address is not None
        await self._setup_server_nodes()
        for endpoint in self.core.endpoints:
            _restrict_logins(endpoint)
        await self.core.start()
        try:
            await self._listener.start(*self.socket_address)
        except OSError:
            await self.core.stop()
            raise

    async def stop(self) -> None:
        await self._listener.stop()
        await super().stop()


async def create_server(
    settings: ServerSettings, state_dir: Path, *, history: HistoryStorageInterface | None = None
) -> UaServer:
    """An initialised server, not yet started. Raises SecurityError if the set-up is unsafe."""
    check_security(settings, state_dir, panel=False)
    identity = server_identity(settings, state_dir)
    bound_the_decoder()
    core = Core(Gate(settings, state_dir))
    core.certificate, core.private_key = identity.certificate, identity.key
    if history is not None:
        core.history_manager.set_storage(history)
    server = UaServer(core)
    server.name = server.manufacturer_name = "m3-deviator"
    server.product_uri = "urn:m3-deviator:product"
    server.application_type = ua.ApplicationType.Server
    await server.init()
    await server.set_application_uri(identity.uri)
    _set_endpoints(server, settings)
    link_standard_methods(core)
    await describe(server, core, has_history=history is not None)
    return server


def freeze_heap() -> None:
    """Call once the address space is built: a collection that walks all of it stalls every client."""
    gc.collect()
    gc.freeze()


def _set_endpoints(server: UaServer, settings: ServerSettings) -> None:
    # Discovery echoes the host and port that the client asked for; this name is for those who give none.
    name = next(iter(client_facing_names(settings)), socket.gethostname())
    server.set_endpoint(f"opc.tcp://{f'[{name}]' if ':' in name else name}:{settings.port}")
    server.socket_address = (settings.host, settings.port)
    anonymous = server.core.gate.role_of(None) is not None
    clear = [ua.SecurityPolicyType.NoSecurity] if anonymous and is_loopback(settings.host) else []
    server.set_security_policy([*clear, *_ENCRYPTED])
    server.set_identity_tokens(
        [ua.UserNameIdentityToken, *([ua.AnonymousIdentityToken] if anonymous else [])]
    )


def _restrict_logins(endpoint: ua.EndpointDescription) -> None:
    """Ask for no password on a clear channel, and elsewhere for one that even a client's debug log hides."""
    for policy in list(endpoint.UserIdentityTokens):
        if policy.TokenType == ua.UserTokenType.UserName:
            policy.SecurityPolicyUri = endpoint.SecurityPolicyUri
            if endpoint.SecurityMode == ua.MessageSecurityMode.None_:
                endpoint.UserIdentityTokens.remove(policy)
