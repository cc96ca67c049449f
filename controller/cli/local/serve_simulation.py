"""The simulated machine of `m3 serve --simulate`, and its files in the state folder."""

import contextlib
import os
from collections.abc import AsyncIterator, Iterator, Sequence
from pathlib import Path

import structlog

from controller.mechanism.api.memory import Memory
from controller.runtime.errors import StartError
from controller.runtime.state.storage import Storage
from controller.settings.files.loading import load_settings, parse_settings
from controller.settings.files.storing import render_settings, store_settings
from controller.settings.files.text import read_text
from controller.simulation.rig import Rig, settings_for
from simulator import SimulatorError, load_parameters, restore, save
from simulator.control import serve_control

CONFIG_FILE = "config.toml"
_SAVE_AT_REST_S = 10.0
_SAVE_IN_MOTION_S = 0.5

log = structlog.get_logger()


class Simulation:
    def __init__(
        self, folder: Path, config: Path | None, overrides: Sequence[str], simulator_keys: Sequence[str]
    ) -> None:
        """Reads and checks everything, and writes nothing yet."""
        self._folder = folder
        self.config_path = folder / CONFIG_FILE
        source = config or (self.config_path if os.path.exists(self.config_path) else None)
        given = load_settings(source)
        with _as_start_error():
            self._machine = restore(load_parameters(), folder, dict(map(_key_and_value, simulator_keys)))
        self._local = settings_for(self._machine, given)
        self._text = render_settings(self._local, read_text(source) if source else None)
        self.settings = parse_settings(self._text, overrides, str(source or "the defaults"))
        self._saved_memory: Memory | None = None
        self._saved_s = 0.0

    @contextlib.asynccontextmanager
    async def started(self, storage: Storage) -> AsyncIterator[Rig]:
        async with contextlib.AsyncExitStack() as stack:
            with _as_start_error():
                await stack.enter_async_context(serve_control(self._machine, self._folder))
            store_settings(self.config_path, self._local, self._text)
            # The machine's time starts at 0 again, and the marks must still differ from the last run's.
            first_id = storage.first_command_id
            self._rig = Rig(self._machine, self.settings, storage.stored, first_id, mark_seed=first_id)
            stack.callback(self._save)
            yield self._rig

    def save_if_due(self, now_s: float) -> None:
        """After `kill -9` the machine is about where it was, and exactly there if it was at rest."""
        memory = self._rig.stored
        period_s = _SAVE_AT_REST_S if self._rig.scanner.at_rest else _SAVE_IN_MOTION_S
        if memory is not self._saved_memory or now_s - self._saved_s >= period_s:
            self._saved_memory, self._saved_s = memory, now_s
            self._save()

    def _save(self) -> None:
        try:
            save(self._machine, self._folder)
        except OSError as error:
            log.warning("the simulated machine was not saved", problem=str(error))


def _key_and_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise StartError(f"--set simulator.{text[:100]}: write KEY=VALUE, such as simulator.seed=3")
    return key.strip(), value.strip()


@contextlib.contextmanager
def _as_start_error() -> Iterator[None]:
    try:
        yield
    except SimulatorError as error:
        raise StartError(str(error)) from error
