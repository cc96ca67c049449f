"""The client for plain scripts: the asyncio one, on a thread of its own."""

import asyncio
import functools
import threading
from collections.abc import AsyncGenerator, Awaitable, Callable, Coroutine, Generator
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from controller.client.asynchronous import AsyncClient

P = ParamSpec("P")
T = TypeVar("T")

_creating = threading.Lock()


@functools.cache
def _background_loop() -> asyncio.AbstractEventLoop:
    """One for all clients. It keeps sessions alive between calls, and leaves a notebook's loop alone."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="m3-client", daemon=True).start()
    return loop


def _run(work: Awaitable[T]) -> T:
    async def awaited() -> T:
        return await work

    with _creating:
        loop = _background_loop()
    future = asyncio.run_coroutine_threadsafe(awaited(), loop)
    try:
        return future.result()
    finally:
        future.cancel()  # After Ctrl-C, the request must not go on unseen.


def _begun(method: Callable[..., T], client: "Client", args: Any, kwargs: Any) -> T:
    """Nothing runs yet, so a `TypeError` is about the arguments. Python's text names the other class."""
    try:
        return method(client._client, *args, **kwargs)
    except TypeError as error:
        problem = str(error).replace("AsyncClient", "Client")
    raise TypeError(problem)


def _call(
    method: Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["Client", P], T]:
    @functools.wraps(method)
    def blocking(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return _run(_begun(method, self, args, kwargs))

    blocking.__qualname__ = f"Client.{method.__name__}"
    return blocking


def _iterate(
    method: Callable[Concatenate[AsyncClient, P], AsyncGenerator[T]],
) -> Callable[Concatenate["Client", P], Generator[T]]:
    @functools.wraps(method)
    def blocking(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> Generator[T]:
        return _each_of(_begun(method, self, args, kwargs))

    blocking.__qualname__ = f"Client.{method.__name__}"
    return blocking


def _each_of(items: AsyncGenerator[T]) -> Generator[T]:
    # When the loop is left early, asyncio closes the generator that is dropped here.
    while True:
        try:
            yield _run(anext(items))
        except StopAsyncIteration:
            return


class Client:
    """A connection to the controller, for plain scripts. Threads may share one.

    Each command waits for its end and returns it, or raises `Refused`, `CommandAborted` or `CommandFailed`.
    `AsyncClient` has the same arguments, methods and errors, for asyncio.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        user: str | None = None,
        password: str | None = None,
        client_dir: Path | None = None,
        timeout_s: float = 10.0,
        reconnect_s: float = 30.0,
    ) -> None:
        self._client = AsyncClient(
            url,
            user=user,
            password=password,
            client_dir=client_dir,
            timeout_s=timeout_s,
            reconnect_s=reconnect_s,
        )

    @property
    def url(self) -> str:
        return self._client.url

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    connect = _call(AsyncClient.connect)
    close = _call(AsyncClient.close)

    initialize = _call(AsyncClient.initialize)
    goto = _call(AsyncClient.goto)
    recover = _call(AsyncClient.recover)
    move = _call(AsyncClient.move)
    calibrate = _call(AsyncClient.calibrate)
    stop = _call(AsyncClient.stop)
    reset = _call(AsyncClient.reset)
    lock = _call(AsyncClient.lock)
    unlock = _call(AsyncClient.unlock)
    set_manual = _call(AsyncClient.set_manual)
    jog = _call(AsyncClient.jog)
    step_test = _call(AsyncClient.step_test)
    teach = _call(AsyncClient.teach)
    end_doubt = _call(AsyncClient.end_doubt)
    take_out_of_service = _call(AsyncClient.take_out_of_service)
    return_to_service = _call(AsyncClient.return_to_service)
    acknowledge = _call(AsyncClient.acknowledge)
    save_recording = _call(AsyncClient.save_recording)

    follow = _iterate(AsyncClient.follow)
    wait = _call(AsyncClient.wait)

    status = _call(AsyncClient.status)
    alarms = _call(AsyncClient.alarms)
    clutch_curve = _call(AsyncClient.clutch_curve)
    homing = _call(AsyncClient.homing)
    read = _call(AsyncClient.read)
    read_many = _call(AsyncClient.read_many)
    watch = _iterate(AsyncClient.watch)
    subscribe = _iterate(AsyncClient.subscribe)

    history = _iterate(AsyncClient.history)
    summaries = _iterate(AsyncClient.summaries)
    events = _iterate(AsyncClient.events)
    recorded_faults = _call(AsyncClient.recorded_faults)
    fault_excerpt = _call(AsyncClient.fault_excerpt)

    configuration = _call(AsyncClient.configuration)
    edit_configuration = _call(AsyncClient.edit_configuration)
    apply_configuration = _call(AsyncClient.apply_configuration)
    discard_configuration = _call(AsyncClient.discard_configuration)
    save_configuration = _call(AsyncClient.save_configuration)
    restore_configuration = _call(AsyncClient.restore_configuration)
