"""The requests of one connection: which session each belongs to, and whether it is within the limits."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import structlog
from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.ua import uaerrors
from asyncua.ua.ua_binary import struct_to_binary

from controller.opcua.stack import login
from controller.opcua.stack.core import Core
from controller.opcua.stack.nodes import standard
from controller.opcua.stack.services import SERVICES
from controller.opcua.stack.session import Channel, Session
from controller.opcua.stack.subscriptions.publishing import fault
from controller.opcua.stack.turns import request_received_s
from controller.opcua.stack.wire.codec import Decoder, encoded

log = structlog.get_logger()

_SESSIONLESS = ("GetEndpoints", "FindServers", "CreateSession", "ActivateSession", "CloseSession")
_NAMES = {
    standard(getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary")): name
    for name in (*_SESSIONLESS, "Publish", *SERVICES)
}
# Commands are Calls or Writes. These are slowed past the rate, but never refused for it.
_NEVER_SHED = ("Call", "Write", "Publish", "CloseSession")
_SESSIONLESS_BYTES = 32 * 1024
_SESSIONLESS_COST = 50  # in requests: these take RSA operations, and anyone may send them
_URGENT_BYTES = 256  # several times a Stop; a larger request is not looked into before its turn


@dataclass(frozen=True)
class Request:
    id: int
    service: str | None
    """None if it is not supported."""
    header: ua.RequestHeader
    body: Buffer
    size: int
    received_s: float


def parse_request(message: ua.Message) -> Request:
    body = message.body()
    decoder = Decoder(body)
    service, header = _NAMES.get(decoder.take(ua.NodeId)), decoder.take(ua.RequestHeader)
    return Request(message.request_id(), service, header, decoder.rest, len(body), time.monotonic())


class Processor:
    def __init__(self, core: Core, channel: Channel, policy: Any, send: Callable[[bytes, int], None]) -> None:
        """`send` takes an answer and the id of its request."""
        self._core, self._channel, self._policy, self._send = core, channel, policy, send
        self._credit = float(core.limits.request_burst)
        self._credited_s = time.monotonic()

    @property
    def sessions(self) -> list[Session]:
        return [each for each in self._core.sessions.values() if each.peer is self._channel]

    def is_urgent(self, request: Request) -> bool:
        """Whether it asks for nothing but what `Access.let_overtake` was given."""
        if request.service not in ("Call", "Write") or len(request.body) > _URGENT_BYTES:
            return False
        try:
            if request.service == "Call":
                nodes = [each.MethodId for each in Decoder(request.body).take(list[ua.CallMethodRequest])]
            else:
                nodes = [each.NodeId for each in Decoder(request.body).take(list[ua.WriteValue])]
        except ua.UaStatusCodeError:
            return False
        return bool(nodes) and all(map(self._core.access.may_overtake, nodes))

    async def serve_in_turn(self, request: Request, has_backlog: bool) -> None:
        """Past the rate, a client that waits for each answer is slowed; one that does not is refused."""
        limits, now_s = self._core.limits, time.monotonic()
        self._credit = min(
            self._credit + (now_s - self._credited_s) * limits.requests_per_s, limits.request_burst
        )
        self._credited_s = now_s
        cost = _SESSIONLESS_COST if request.service in _SESSIONLESS else 1
        if self._credit < cost:
            if has_backlog and request.service not in _NEVER_SHED:
                self._reply(request, fault(ua.StatusCodes.BadServerTooBusy))
                return
            await asyncio.sleep((cost - self._credit) / limits.requests_per_s)
        self._credit -= cost
        await self.serve(request)

    async def serve(self, request: Request) -> None:
        request_received_s.set(request.received_s)
        try:
            if request.service is None:
                raise uaerrors.BadServiceUnsupported
            if request.service in _SESSIONLESS:
                self._reply(request, await self._serve_sessionless(request.service, request))
            else:
                await self._serve_in_session(request.service, request)
        except (ua.UaStatusCodeError, ServiceError) as error:
            self._reply(request, fault(error.code))
        except Exception:
            log.exception("request failed", service=request.service, address=self._channel.address)
            self._reply(request, fault(ua.StatusCodes.BadInternalError))

    def close(self) -> None:
        for session in self.sessions:
            session.disconnect()

    def _reply(self, request: Request, response: Any) -> None:
        response.ResponseHeader.RequestHandle = request.header.RequestHandle
        body = struct_to_binary(response)
        if isinstance(response, ua.ServiceFault):
            self._send(body, request.id)
        else:
            self._send_if_it_fits(request, body)

    def _send_if_it_fits(self, request: Request, body: bytes) -> None:
        session = self._core.sessions.get(request.header.AuthenticationToken)
        if len(body) > (session or self._channel).response_bytes:
            self._reply(request, fault(ua.StatusCodes.BadResponseTooLarge))
        else:
            self._send(body, request.id)

    async def _serve_sessionless(self, name: str, request: Request) -> Any:
        core, decoder = self._core, Decoder(request.body)
        if request.size > _SESSIONLESS_BYTES:
            raise uaerrors.BadRequestTooLarge
        if name == "CloseSession":
            self._own_session(request).close(delete_subscriptions=decoder.take(ua.Boolean))
            return ua.CloseSessionResponse()
        params = await decoder.parameters(name)
        if name == "GetEndpoints":
            endpoints, wanted = await core.get_endpoints(params), params.ProfileUris
            return ua.GetEndpointsResponse(
                Endpoints=[each for each in endpoints if not wanted or each.TransportProfileUri in wanted]
            )
        if name == "FindServers":
            return ua.FindServersResponse(Servers=core.find_servers(params))
        if name == "CreateSession":
            return await login.create_session(core, self._channel, self._policy, params)
        if (session := core.sessions.get(request.header.AuthenticationToken)) is None:
            raise uaerrors.BadSessionIdInvalid
        return await login.activate_session(core, session, self._channel, self._policy, params)

    async def _serve_in_session(self, name: str, request: Request) -> None:
        session = self._own_session(request)
        session.authorize()
        try:
            params = await self._parameters(name, request)
        except ua.UaStatusCodeError as error:
            if name == "Write":
                await self._core.access.write_unread(session.caller, error.code)
            raise
        if session.closed:  # between two turns
            raise uaerrors.BadSessionIdInvalid
        if name == "Publish":
            session.note_use()
            session.publishing.accept(
                params, request.header.TimeoutHint, lambda response: self._reply(request, response)
            )
            return
        # Client libraries read the server's state by themselves, even for a script that has forgotten them.
        if name != "Read" or any(each.NodeId.NamespaceIndex for each in params.NodesToRead):
            session.note_use()
        response = await SERVICES[name].handler(self._core, session, params)
        response.ResponseHeader.RequestHandle = request.header.RequestHandle
        self._send_if_it_fits(request, await encoded(response, session.response_bytes))

    async def _parameters(self, name: str, request: Request) -> Any:
        limits, service = self._core.limits, SERVICES.get(name)
        if request.size > limits.request_bytes:
            raise uaerrors.BadRequestTooLarge
        bound = (service.operations, getattr(limits, service.limit)) if service and service.operations else ()
        return await Decoder(request.body).parameters(name, *bound)

    def _own_session(self, request: Request) -> Session:
        session = self._core.sessions.get(request.header.AuthenticationToken)
        if session is None or session.peer is not self._channel:
            raise uaerrors.BadSessionIdInvalid
        return session
