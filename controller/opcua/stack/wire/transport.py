"""Sockets and frames: bounded buffers, fair turns, and an answer to whatever cannot be understood.

A connection's requests are served one at a time, in order. Only an urgent one, a Stop, goes ahead of them.
"""

import asyncio
import struct
from collections import deque
from typing import Any

import structlog
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import header_from_binary, struct_to_binary, uatcp_to_binary

from controller.opcua.stack.core import Core
from controller.opcua.stack.nodes import status
from controller.opcua.stack.session import Channel
from controller.opcua.stack.wire.channel import CHUNK_BYTES, ChannelError, SecureChannel, grace_s
from controller.opcua.stack.wire.codec import Decoder
from controller.opcua.stack.wire.processor import Processor, Request, parse_request

log = structlog.get_logger()

_HEADER = struct.Struct("<3scI")
_LOGIN_WITHIN_S = 30.0
_Codes = ua.StatusCodes


class Connection(asyncio.Protocol):
    def __init__(self, listener: "Listener") -> None:
        self._listener, self._core = listener, listener.core
        self._received = bytearray()
        self._arrival = asyncio.Event()
        self._secure = SecureChannel(listener.policies, self._core.limits.message_bytes)
        self._processor: Processor | None = None
        self._waiting: deque[Request] = deque()
        self._waiting_bytes = 0
        self._serving: asyncio.Task[None] | None = None
        self._progress = asyncio.Event()
        self._expiry: asyncio.TimerHandle | None = None

    @property
    def is_logged_in(self) -> bool:
        return self._processor is not None and any(each.activated for each in self._processor.sessions)

    @property
    def is_closing(self) -> bool:
        return self._transport.is_closing()

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        self._address: str = (transport.get_extra_info("peername") or ["unknown"])[0]
        self._deadline = asyncio.get_running_loop().call_later(_LOGIN_WITHIN_S, self._check_login)
        self.task = asyncio.create_task(self._run())
        self._listener.admit(self)

    def data_received(self, data: bytes) -> None:
        self._received += data
        self._arrival.set()
        if len(self._received) > 2 * CHUNK_BYTES:
            self._transport.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self._arrival.set()

    def refuse(self, code: int, reason: str) -> None:
        """Say why, to the client and in the log, and close."""
        if not self.is_closing:
            error = status(code)
            log.info("connection closed", address=self._address, status=error.name, reason=reason)
            self._transport.write(uatcp_to_binary(ua.MessageType.Error, ua.ErrorMessage(error, reason)))
        self.close()

    def close(self) -> None:
        if self._transport.get_write_buffer_size():
            self._transport.abort()  # close() would wait for a peer that may never read
        self._transport.close()
        self._arrival.set()

    def _check_login(self) -> None:
        if self.is_logged_in:
            self._deadline = asyncio.get_running_loop().call_later(_LOGIN_WITHIN_S, self._check_login)
        else:
            self.refuse(_Codes.BadTimeout, "the connection has no session")

    async def _run(self) -> None:
        try:
            await self._read()
            # A command that has arrived is carried out, even if its client has gone.
            if self._serving is not None:
                await self._serving
        finally:
            for timer in filter(None, (self._deadline, self._expiry)):
                timer.cancel()
            self._listener.connections.remove(self)
            if self._processor is not None:
                self._processor.close()

    async def _read(self) -> None:
        try:
            while (frame := await self._next_frame()) is not None:
                header = header_from_binary(frame)
                message = self._secure.receive_from_header_and_body(header, frame)
                if header.MessageType == ua.MessageType.SecureClose:
                    break
                if isinstance(message, ua.Hello):
                    answer = self._secure.greet(message)
                    self._transport.write(uatcp_to_binary(ua.MessageType.Acknowledge, answer))
                elif message is not None and header.MessageType == ua.MessageType.SecureOpen:
                    self._open_channel(message)
                elif message is not None:
                    await self._take(parse_request(message))
                await asyncio.sleep(0)  # or a client with many requests waiting would have the loop to itself
        except ChannelError as error:
            self.refuse(error.code, str(error))
        except ua.UaStatusCodeError as error:
            self.refuse(error.code, status(error.code).doc)
        except Exception as error:
            # Only its type: the text may quote a decrypted message.
            reason = f"a message could not be decrypted or verified ({type(error).__name__})"
            self.refuse(_Codes.BadSecurityChecksFailed, reason)
        finally:
            self.close()

    def _open_channel(self, message: ua.Message) -> None:
        secure, request = self._secure, Decoder(message.body()).take(ua.OpenSecureChannelRequest)
        result = secure.issue_token(request.Parameters, self._core)
        if self._processor is None:
            channel = Channel(self._address, secure.certificate, secure.response_bytes)
            self._processor = Processor(self._core, channel, secure.security_policy, self._send)
        response = ua.OpenSecureChannelResponse(Parameters=result)
        response.ResponseHeader.RequestHandle = request.RequestHeader.RequestHandle
        self._send(struct_to_binary(response), message.request_id(), ua.MessageType.SecureOpen)
        if self._expiry is not None:
            self._expiry.cancel()
        self._expiry = asyncio.get_running_loop().call_later(
            result.SecurityToken.RevisedLifetime / 1000 + grace_s(result.SecurityToken),
            self.refuse,
            _Codes.BadSecureChannelTokenUnknown,
            "the client did not renew its security token",
        )

    def _send(self, body: bytes, request_id: int, kind: Any = ua.MessageType.SecureMessage) -> None:
        if self.is_closing:
            return
        self._transport.write(self._secure.message_to_binary(body, kind, request_id))
        if self._transport.get_write_buffer_size() > self._core.limits.unsent_bytes:
            log.warning("client dropped: it does not read its answers", address=self._address)
            self._transport.abort()

    async def _take(self, request: Request) -> None:
        processor, limits = self._processor, self._core.limits
        assert processor is not None  # Without a channel, no message gets this far.
        if processor.is_urgent(request):
            await processor.serve(request)  # Nothing is read meanwhile, so nothing overtakes it in turn.
            return
        self._waiting.append(request)
        self._waiting_bytes += request.size
        if self._serving is None or self._serving.done():
            self._serving = asyncio.create_task(self._serve_waiting(processor))
        while len(self._waiting) > limits.waiting_requests or self._waiting_bytes > limits.request_bytes:
            self._progress.clear()
            await self._progress.wait()

    async def _serve_waiting(self, processor: Processor) -> None:
        while self._waiting:
            request = self._waiting.popleft()
            self._waiting_bytes -= request.size
            self._progress.set()
            await processor.serve_in_turn(request, has_backlog=bool(self._waiting or self._received))
            await asyncio.sleep(0)

    async def _next_frame(self) -> Buffer | None:
        """None once the connection is closed and all whole frames that came before are taken."""
        while True:
            if len(self._received) >= _HEADER.size:
                kind, _, size = _HEADER.unpack_from(self._received)
                if size > CHUNK_BYTES and kind in (b"HEL", b"OPN", b"MSG", b"CLO"):
                    raise ChannelError(_Codes.BadTcpMessageTooLarge, f"a chunk has over {CHUNK_BYTES} bytes")
                expected = (b"OPN", b"MSG", b"CLO") if self._secure.greeted else (b"HEL",)
                if kind not in expected or size <= _HEADER.size:
                    raise ChannelError(_Codes.BadTcpMessageTypeInvalid, "this is not OPC UA, or out of order")
                if len(self._received) >= size:
                    frame = bytes(self._received[:size])
                    del self._received[:size]
                    return Buffer(frame)
            if self.is_closing:
                return None
            self._arrival.clear()
            self._transport.resume_reading()
            await self._arrival.wait()


class Listener:
    def __init__(self, core: Core, policies: list[Any]) -> None:
        self.core = core
        self.policies = policies
        self.connections: list[Connection] = []
        self._socket: asyncio.Server | None = None

    async def start(self, host: str, port: int) -> None:
        self._socket = await asyncio.get_running_loop().create_server(lambda: Connection(self), host, port)

    def admit(self, connection: Connection) -> None:
        """When full, the oldest connection without a session gives way, so that idle ones lock nobody out."""
        self.connections.append(connection)
        live = [each for each in self.connections if not each.is_closing]
        if len(live) > self.core.limits.connections:
            idle = next(each for each in live if not each.is_logged_in)
            idle.refuse(_Codes.BadTcpServerTooBusy, "there are too many connections")

    async def stop(self) -> None:
        if self._socket is not None:
            self._socket.close()
        for connection in self.connections:
            connection.close()
        if tasks := [each.task for each in self.connections]:
            _, stuck = await asyncio.wait(tasks, timeout=2.0)
            for task in stuck:
                task.cancel()
