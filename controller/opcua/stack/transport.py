"""Sockets and frames: bounded buffers, fair turns, and an answer to whatever cannot be understood."""

import asyncio
import struct
from typing import Any

import structlog
from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import header_from_binary, uatcp_to_binary

from controller.opcua.stack.core import Core
from controller.opcua.stack.nodes import status
from controller.opcua.stack.processor import Processor

log = structlog.get_logger()

CHUNK_BYTES = 65_535
_HEADER = struct.Struct("<3scI")
_FRAME_TYPES = (b"HEL", b"OPN", b"MSG", b"CLO")
_LOGIN_WITHIN_S = 30.0


class Connection(asyncio.Protocol):
    def __init__(self, listener: "Listener") -> None:
        self._listener = listener
        self._received = bytearray()
        self._arrival = asyncio.Event()

    @property
    def is_logged_in(self) -> bool:
        return any(session.activated for session in self._processor.sessions)

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        core = self._listener.core
        size = core.limits.message_bytes
        limits = TransportLimits(CHUNK_BYTES, CHUNK_BYTES, size // 8000 + 1, size)  # chunks may be 8 kB
        self._processor = Processor(core, transport, limits, lambda: bool(self._received))
        self._processor.set_policies(self._listener.policies)
        self._deadline = asyncio.get_running_loop().call_later(_LOGIN_WITHIN_S, self._check_login)
        self.task = asyncio.create_task(self._serve())
        self._listener.admit(self)

    def data_received(self, data: bytes) -> None:
        self._received += data
        self._arrival.set()
        if len(self._received) > 2 * CHUNK_BYTES:
            self._transport.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self._arrival.set()

    def refuse(self, code: int) -> None:
        """Say why, and close."""
        if not self._transport.is_closing():
            error = status(code)
            self._transport.write(uatcp_to_binary(ua.MessageType.Error, ua.ErrorMessage(error, error.name)))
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
            self.refuse(ua.StatusCodes.BadTimeout)

    async def _serve(self) -> None:
        # Never cancelled: a command that has begun is finished, even if its client has gone.
        try:
            while (frame := await self._next_frame()) is not None:
                if not await self._processor.process(header_from_binary(frame), frame):
                    break
                await asyncio.sleep(0)  # or a client with many requests waiting would have the loop to itself
        except ua.UaStatusCodeError as error:
            self.refuse(error.code)
        except Exception as error:
            # Only its type: the text may quote a decrypted message.
            log.info("connection closed on a bad message", error=type(error).__name__)
            self.refuse(ua.StatusCodes.BadSecurityChecksFailed)
        finally:
            self._deadline.cancel()
            self.close()
            self._listener.connections.remove(self)
            await self._processor.close()

    async def _next_frame(self) -> Buffer | None:
        """None once the connection is closed and all whole frames that came before are served."""
        while True:
            if len(self._received) >= _HEADER.size:
                kind, _, size = _HEADER.unpack_from(self._received)
                if kind not in _FRAME_TYPES or size <= _HEADER.size:
                    raise ua.UaStatusCodeError(ua.StatusCodes.BadTcpMessageTypeInvalid)
                if size > CHUNK_BYTES:
                    raise ua.UaStatusCodeError(ua.StatusCodes.BadTcpMessageTooLarge)
                if len(self._received) >= size:
                    frame = bytes(self._received[:size])
                    del self._received[:size]
                    return Buffer(frame)
            if self._transport.is_closing():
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
        live = [each for each in self.connections if not each._transport.is_closing()]
        if len(live) > self.core.limits.connections:
            next(each for each in live if not each.is_logged_in).refuse(ua.StatusCodes.BadTcpServerTooBusy)

    async def stop(self) -> None:
        if self._socket is not None:
            self._socket.close()
        for connection in self.connections:
            connection.close()
        if tasks := [each.task for each in self.connections]:
            _, stuck = await asyncio.wait(tasks, timeout=2.0)
            for task in stuck:
                task.cancel()
