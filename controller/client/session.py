"""One OPC UA session that is opened again when needed, with asyncua's errors turned into the client's."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import asyncua
from asyncua import ua
from asyncua.client.ua_client import UaClientState

from controller.client.errors import AccessDenied, ClientError, InvalidRequest, NoServer
from controller.client.values import Sample
from controller.security.client import explain_refusal, prepare_client
from controller.security.files import SecurityError

# Spelled out, like the nodes' names, because importing the model would double the time of `m3 status`.
NAMESPACE = "urn:m3-deviator"

T = TypeVar("T")

_NODES_PER_READ = 1000
_SESSION_TIMEOUT_MS = 60_000
_LINK_FAULTS = (
    "Session",
    "SecureChannel",
    "Connection",
    "Communication",
    "Tcp",
    "Server",
    "Shutdown",
    "Timeout",
)

# Without any handler, Python would print asyncua's tracebacks about each lost connection.
logging.getLogger("asyncua").addHandler(logging.NullHandler())


class _SessionEnded(NoServer):
    """The server has not looked at the request."""


class Session:
    def __init__(
        self, url: str, user: str | None, password: str | None, client_dir: Path | None, timeout_s: float
    ) -> None:
        self.url = _checked_url(url)
        self._user, self._password, self._client_dir = user, password, client_dir
        self._timeout_s = timeout_s
        self._client: asyncua.Client | None = None
        self._namespace = 0
        self._was_let_in = False
        self._opening = asyncio.Lock()

    def node_id(self, path: str) -> ua.NodeId:
        return ua.NodeId(path, self._namespace)

    async def connected(self) -> asyncua.Client:
        async with self._opening:
            if self._client is None or self._client.state is not UaClientState.CONNECTED:
                await self.close()
                self._client = await self._open()
            return self._client

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await _disconnect(client)

    def is_current(self, client: asyncua.Client) -> bool:
        return client.state is UaClientState.CONNECTED and client is self._client

    @contextlib.asynccontextmanager
    async def request(self, what: str) -> AsyncIterator[asyncua.Client]:
        """A connected client for one request, which is never repeated: it may have arrived."""
        client = await self.connected()
        try:
            yield client
        except (OSError, ua.UaError) as error:
            name = status_name(error)
            if name and not any(word in name for word in _LINK_FAULTS):
                raise self._refusal(what, name) from None
            client.disconnect_socket()
            client.uaclient.notify_transport_lost()
            if name != "BadSessionIdInvalid":
                raise self.lost() from None
            await self.connected()  # Says so if the login has ended, and not just the session.
            raise _SessionEnded(f"The controller at {self.url} has closed this client's session.") from None

    async def _ask(self, what: str, send: Callable[[asyncua.Client], Awaitable[T]]) -> T:
        """A session may time out or give way to another. The request then goes out on a new one."""
        with contextlib.suppress(_SessionEnded):
            async with self.request(what) as client:
                return await send(client)
        async with self.request(what) as client:
            return await send(client)

    def lost(self) -> NoServer:
        return NoServer(f"The controller at {self.url} stopped answering. Check that `m3 serve` still runs.")

    async def read(self, paths: Sequence[str]) -> dict[str, Any]:
        """Values by path; None for one whose quality is not good."""
        values: dict[str, Any] = {}
        for first in range(0, len(paths), _NODES_PER_READ):
            some = paths[first : first + _NODES_PER_READ]
            found = await self._ask("Reading", partial(self._read, some))
            for path, data in zip(some, found, strict=True):
                sample = to_sample(path, data)
                check_known(path, sample.quality)
                values[path] = sample.value
        return values

    async def write(self, path: str, value: object) -> None:
        async def send(client: asyncua.Client) -> None:
            node = client.get_node(self.node_id(path))
            kind = await node.read_data_type_as_variant_type()
            await node.write_value(ua.DataValue(_variant(path, value, kind)))

        await self._ask(f"Writing {path}", send)

    async def call(self, path: str, *arguments: object) -> list[Any]:
        variants = [each if isinstance(each, ua.Variant) else ua.Variant(each) for each in arguments]
        if not all(_encodable(variant) for variant in variants):
            raise InvalidRequest(f"{path} was given text that is not valid Unicode. Type it again.")

        async def send(client: asyncua.Client) -> list[Any]:
            owner = client.get_node(self.node_id(path.rpartition(".")[0]))
            results = await owner.call_method(self.node_id(path), *variants)
            return results if isinstance(results, list) else [results]  # asyncua unwraps a single one.

        return await self._ask(path.removeprefix("M3."), send)

    async def _read(self, paths: Sequence[str], client: asyncua.Client) -> Any:
        return await client.uaclient.read_attributes(list(map(self.node_id, paths)), ua.AttributeIds.Value)

    async def _open(self) -> asyncua.Client:
        client = asyncua.Client(self.url, timeout=self._timeout_s, watchdog_intervall=self._timeout_s)
        client.session_timeout = _SESSION_TIMEOUT_MS
        try:
            await prepare_client(client, self._user, self._password, self._client_dir)
            await client.connect()
            namespaces = await client.get_namespace_array()
            if NAMESPACE not in namespaces:
                raise NoServer(f"The OPC UA server at {self.url} is not an M3 controller. Check the address.")
        except BaseException as error:
            await _disconnect(client)
            if isinstance(error, OSError | ua.UaError | SecurityError):
                raise self._not_opened(error) from None
            raise
        self._namespace, self._was_let_in = namespaces.index(NAMESPACE), True
        return client

    def _not_opened(self, error: Exception) -> ClientError:
        if isinstance(error, SecurityError):
            return AccessDenied(str(error))
        if isinstance(error, ua.UaStatusCodeError):
            if error.code == ua.StatusCodes.BadTooManySessions:
                return NoServer(
                    f"The controller at {self.url} has no room for another viewer. "
                    "Close a client, or log in as an operator."
                )
            if self._was_let_in and error.code == ua.StatusCodes.BadUserAccessDenied:
                return AccessDenied(
                    f"The login has ended: the user {self._user} was removed, or has a new password."
                )
            if sentence := explain_refusal(error, self._client_dir):
                return AccessDenied(sentence)
            return NoServer(f"The controller at {self.url} turned the connection down: {status_name(error)}.")
        if isinstance(error, ConnectionRefusedError):
            return NoServer(f"No controller at {self.url}. Start one with `m3 serve`, or check the address.")
        cause = f"no answer within {self._timeout_s:g} s" if isinstance(error, TimeoutError) else error
        return NoServer(
            f"Cannot reach a controller at {self.url}: {cause}. Check the address and the network."
        )

    def _refusal(self, what: str, status: str) -> ClientError:
        if status == "BadUserAccessDenied":
            who = f"the user {self._user}" if self._user else "a client that has not logged in"
            return AccessDenied(f"{what} is not allowed for {who}. Log in as a user with a higher role.")
        if status in ("BadNodeIdUnknown", "BadInvalidArgument", "BadTypeMismatch", "BadOutOfRange"):
            return InvalidRequest(
                f"{what} was rejected: {status}. Check the name, type and size of each value."
            )
        return ClientError(f"{what} was rejected by the server: {status}.")


def status_name(error: Exception) -> str:
    return str(ua.StatusCode(error.code).name) if isinstance(error, ua.UaStatusCodeError) else ""


def check_known(path: str, quality: str) -> None:
    if quality in ("BadNodeIdUnknown", "BadAttributeIdInvalid"):
        raise InvalidRequest(f"There is no variable {path}. Paths look like M3.Rotation.Angle.")


def to_sample(path: str, data: ua.DataValue) -> Sample:
    status = data.StatusCode or ua.StatusCode()
    value = plain(data.Value.Value) if data.Value is not None and status.is_good() else None
    time = data.SourceTimestamp or data.ServerTimestamp or datetime.now(UTC)
    return Sample(path=path, time=time, value=value, quality=status.name)


def plain(value: object) -> Any:
    """The value without asyncua's types, where Python has one that will do."""
    match value:
        case list():
            return tuple(plain(item) for item in value)
        case ua.LocalizedText():
            return value.Text or ""
        case ua.NodeId():
            return value.to_string()
        case ua.Variant():
            return plain(value.Value)
        case ua.Range():
            return value.Low, value.High
    return value


def _variant(path: str, value: object, kind: ua.VariantType) -> ua.Variant:
    """The encoder would take `True` for a number, or raise from deep inside."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    if kind is ua.VariantType.Int32:
        fits = all(type(item) is int and -(2**31) <= item < 2**31 for item in items)
    else:
        kinds = {"Double": (int, float), "String": (str,), "Boolean": (bool,)}.get(kind.name, ())
        fits = all(type(item) in kinds for item in items)
    if not fits or not _encodable(
        variant := ua.Variant(items if isinstance(value, list | tuple) else value, kind)
    ):
        raise InvalidRequest(f"{path} needs a value of the type {kind.name}, not {value!r:.60}.")
    return variant


def _encodable(variant: ua.Variant) -> bool:
    return not isinstance(variant.Value, str) or not any(
        "\ud800" <= char <= "\udfff" for char in variant.Value
    )


async def _disconnect(client: asyncua.Client) -> None:
    try:
        async with asyncio.timeout(2):
            await client.disconnect()
    except TimeoutError:
        client.disconnect_socket()


def _checked_url(url: str) -> str:
    if "@" in url:
        raise InvalidRequest(
            "The address must not hold a login: give the user and the password apart from it."
        )
    try:
        parts = urlsplit(url if "://" in url else f"opc.tcp://{url}")
        if parts.scheme == "opc.tcp" and parts.hostname and parts.hostname.encode("idna"):
            return parts._replace(netloc=parts.netloc if parts.port else f"{parts.netloc}:4840").geturl()
    except ValueError:
        pass
    raise InvalidRequest(f"{url!r} is not an OPC UA address. Write it like opc.tcp://127.0.0.1:4840.")
