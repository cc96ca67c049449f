"""How a command reaches the server: the options of every client, and its errors as exit statuses."""

import functools
import gc
import importlib
import inspect
import sys
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Concatenate, ParamSpec, TypeVar

import typer

from controller.cli.common import Exit, Json, fail, read_password

if TYPE_CHECKING:
    from controller.client import AsyncClient

P = ParamSpec("P")
T = TypeVar("T")

DEFAULT_URL = "opc.tcp://127.0.0.1:4840"

_option = functools.partial(typer.Option, rich_help_panel="Connection")
Url = Annotated[str, _option("--url", envvar="M3_URL", metavar="URL", help="The controller's address.")]
User = Annotated[
    str | None,
    _option(
        "--user",
        envvar="M3_USER",
        metavar="NAME",
        help="Log in. The password is asked for, unless M3_PASSWORD holds it.",
    ),
]
PasswordFile = Annotated[
    Path | None,
    _option(
        "--password-file",
        envvar="M3_PASSWORD_FILE",
        metavar="FILE",
        help="A file whose first line is the password.",
    ),
]
ClientDir = Annotated[
    Path | None,
    _option(
        "--client-dir",
        envvar="M3_CLIENT_DIR",
        metavar="DIR",
        show_default="~/.config/m3-deviator/client",
        help="The folder for this client's certificate and the servers that it knows.",
    ),
]


@dataclass(frozen=True)
class Connection:
    url: str
    json: bool
    user: str | None
    password: str | None = field(repr=False)
    client_dir: Path | None

    def client(self) -> "AsyncClient":
        """A client that is not yet connected."""
        from controller.client import AsyncClient

        return AsyncClient(self.url, user=self.user, password=self.password, client_dir=self.client_dir)

    def run(self, work: Callable[["AsyncClient"], Awaitable[T]]) -> T:
        """Connect and do `work`. A client error ends the command, with its message and exit status."""
        _import_client()
        import asyncio

        from controller.client import ClientError, InvalidRequest, NoServer

        async def connected() -> T:
            async with self.client() as client:
                return await work(client)

        try:
            return asyncio.run(connected())
        except NoServer as error:
            fail(error, Exit.NO_SERVER)
        except InvalidRequest as error:
            fail(error, Exit.USAGE)
        except ClientError as error:
            fail(error)


def _import_client() -> None:
    """Searching asyncua's classes for garbage, as they load and again at exit, is a third of `m3 status`."""
    if "controller.client" not in sys.modules:
        gc.disable()
        try:
            importlib.import_module("controller.client")
            gc.freeze()
        finally:
            gc.enable()


def _connection(
    *,
    json: Json = False,
    url: Url = DEFAULT_URL,
    user: User = None,
    password_file: PasswordFile = None,
    client_dir: ClientDir = None,
) -> Connection:
    password = read_password(user, password_file) if user else None
    return Connection(url, json, user or None, password, client_dir)


def client_command(command: Callable[Concatenate[Connection, P], None]) -> Callable[..., None]:
    """Replace a command's first parameter, a `Connection`, by the options that make one."""
    shared = inspect.signature(_connection).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def with_options(*args: Any, **options: Any) -> None:
        command(_connection(**{name: options.pop(name) for name in shared}), *args, **options)

    parameters = [*own, *shared.values()]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options
