"""The requests of one connection: which session each belongs to, and whether it is within the limits."""

import asyncio
import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any

import structlog
from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua import uaerrors
from asyncua.ua.ua_binary import (
    Primitives,
    from_binary,
    nodeid_from_binary,
    struct_from_binary,
    struct_to_binary,
)
from cryptography import x509

from controller.opcua.stack import login
from controller.opcua.stack.core import Core
from controller.opcua.stack.nodes import standard
from controller.opcua.stack.publishing import Reply, fault
from controller.opcua.stack.services import SERVICES
from controller.opcua.stack.session import Channel, Session

log = structlog.get_logger()

_SESSIONLESS = ("GetEndpoints", "FindServers", "CreateSession", "ActivateSession", "CloseSession")
_NAMES = {
    standard(getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary")): name
    for name in (*_SESSIONLESS, "Publish", *SERVICES)
}
# Stop is a Call or a Write. These are slowed past the rate, but never refused for it.
_NEVER_SHED = ("Call", "Write", "Publish", "CloseSession")
_SESSIONLESS_BYTES = 32 * 1024
_SESSIONLESS_COST = 50  # in requests: these take RSA operations, and anyone may send them


class Processor(UaProcessor):
    """Keeps asyncua's secure channel, and replaces what lies above it."""

    def __init__(
        self,
        core: Core,
        transport: asyncio.Transport,
        limits: TransportLimits,
        has_backlog: Callable[[], bool],
    ) -> None:
        super().__init__(core, transport, limits)
        self._core = core
        self._has_backlog = has_backlog
        self._channel: Channel | None = None
        self._credit = float(core.limits.request_burst)
        self._credited_s = time.monotonic()

    @property
    def sessions(self) -> list[Session]:
        return [each for each in self._core.sessions.values() if each.peer is self._channel]

    def open_secure_channel(self, algohdr: Any, seqhdr: Any, body: Buffer) -> None:
        super().open_secure_channel(algohdr, seqhdr, body)
        policy = self._connection.security_policy
        if self._channel is None:
            encrypted = policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
            certificate = (
                x509.load_der_x509_certificate(policy.peer_certificate or b"") if encrypted else None
            )
            self._channel = Channel(self.name[0], certificate)

    def send_response(
        self, requesthandle: int, seqhdr: Any, response: Any, msgtype: Any = ua.MessageType.SecureMessage
    ) -> None:
        if self._transport.is_closing():
            return
        response.ResponseHeader.RequestHandle = requesthandle
        body = struct_to_binary(response)
        if len(body) > self._limits.max_message_size and not isinstance(response, ua.ServiceFault):
            self.send_response(requesthandle, seqhdr, fault(ua.StatusCodes.BadResponseTooLarge))
            return
        self._transport.write(self._connection.message_to_binary(body, msgtype, seqhdr.RequestId))
        if self._transport.get_write_buffer_size() > self._core.limits.unsent_bytes:
            log.warning("client dropped: it does not read its answers", address=self.name[0])
            self._transport.abort()

    async def process_message(self, seqhdr: Any, body: Buffer) -> bool:
        if self._channel is None:
            raise uaerrors.BadSecureChannelIdInvalid
        name = _NAMES.get(nodeid_from_binary(body))
        header = struct_from_binary(ua.RequestHeader, body)
        reply = functools.partial(self.send_response, header.RequestHandle, seqhdr)
        try:
            await self._pace(name)
            if name is None:
                raise uaerrors.BadServiceUnsupported
            if name in _SESSIONLESS:
                reply(await self._serve_sessionless(name, self._channel, header, body))
            else:
                await self._serve(name, header, body, reply)
        except (ua.UaStatusCodeError, ServiceError) as error:
            reply(fault(error.code))
        except Exception:
            log.exception("request failed", service=name, address=self.name[0])
            reply(fault(ua.StatusCodes.BadInternalError))
        return True

    async def close(self) -> None:
        for session in self.sessions:
            session.disconnect()

    async def _pace(self, name: str | None) -> None:
        """Past the rate, a client that waits for each answer is slowed; one that does not is refused."""
        limits, now_s = self._core.limits, time.monotonic()
        self._credit = min(
            self._credit + (now_s - self._credited_s) * limits.requests_per_s, limits.request_burst
        )
        self._credited_s = now_s
        cost = _SESSIONLESS_COST if name in _SESSIONLESS else 1
        if self._credit < cost:
            if self._has_backlog() and name not in _NEVER_SHED:
                raise uaerrors.BadServerTooBusy
            await asyncio.sleep((cost - self._credit) / limits.requests_per_s)
        self._credit -= cost

    async def _serve_sessionless(
        self, name: str, channel: Channel, header: ua.RequestHeader, body: Buffer
    ) -> Any:
        core, policy = self._core, self._connection.security_policy
        if len(body) > _SESSIONLESS_BYTES:
            raise uaerrors.BadRequestTooLarge
        if name == "CloseSession":
            self._own_session(header).close(delete_subscriptions=body.read(1) != b"\0")
            return ua.CloseSessionResponse()
        params = _decode(name, body)
        if name == "GetEndpoints":
            return ua.GetEndpointsResponse(Endpoints=await core.get_endpoints(params))
        if name == "FindServers":
            return ua.FindServersResponse(Servers=core.find_servers(params))
        if name == "CreateSession":
            return await login.create_session(core, channel, policy, params)
        if header.AuthenticationToken not in core.sessions:
            raise uaerrors.BadSessionIdInvalid
        return await login.activate_session(
            core.sessions[header.AuthenticationToken], channel, policy, params
        )

    async def _serve(self, name: str, header: ua.RequestHeader, body: Buffer, reply: Reply) -> None:
        session, limits = self._own_session(header), self._core.limits
        session.authorize()
        service = SERVICES.get(name)
        if service and service.operations:
            count = _count_operations(name, service.operations, body.copy())
            if count > getattr(limits, service.limit):
                raise uaerrors.BadTooManyOperations
            if count <= 0:
                raise uaerrors.BadNothingToDo
        if len(body) > limits.request_bytes:
            raise uaerrors.BadRequestTooLarge
        if service:
            reply(await service.handler(session, _decode(name, body)))
        else:
            session.publishing.accept(_decode(name, body), header.TimeoutHint, reply)

    def _own_session(self, header: ua.RequestHeader) -> Session:
        session = self._core.sessions.get(header.AuthenticationToken)
        if session is None or session.peer is not self._channel:
            raise uaerrors.BadSessionIdInvalid
        return session


def _decode(name: str, body: Buffer) -> Any:
    try:
        return struct_from_binary(getattr(ua, f"{name}Parameters"), body)
    except Exception:  # whatever asyncua's decoder trips over
        raise uaerrors.BadDecodingError from None


def _count_operations(name: str, operations: str, body: Buffer) -> int:
    """The length of a request's list, without the seconds that decoding a huge one would take."""
    try:
        for field_type in _leading_types(name, operations):
            from_binary(field_type, body)
        return int(Primitives.Int32.unpack(body))
    except Exception:
        raise uaerrors.BadDecodingError from None


@functools.cache
def _leading_types(name: str, operations: str) -> list[Any]:
    fields = dataclasses.fields(getattr(ua, f"{name}Parameters"))
    before = fields[: [field.name for field in fields].index(operations)]
    return [getattr(ua, str(field.type).strip("'").removeprefix("ua.")) for field in before]
