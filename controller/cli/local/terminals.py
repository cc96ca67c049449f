"""`m3 terminals`: the settings that last in the EtherCAT terminals, and the way back."""

import contextlib
from typing import TYPE_CHECKING

from controller.cli.common import (
    DEFAULT_STATE_DIR,
    Config,
    Exit,
    Overrides,
    StateDir,
    console,
    fail,
    read_settings,
    say,
)
from controller.cli.help import Commands

if TYPE_CHECKING:
    from drivers.ethercat import SoemBus
    from drivers.ethercat.lasting import Held

app = Commands("Show or restore the settings stored in the EtherCAT terminals.")


@app.command()
def show(config: Config, state_dir: StateDir = DEFAULT_STATE_DIR, overrides: Overrides = None) -> None:
    """Show each setting: as found, now, and as the controller needs it. Stop the controller first."""
    from rich.table import Table

    from controller.cli.local.as_service import become_service
    from controller.runtime.scan.terminals import terminals_bus
    from controller.runtime.state.terminals_as_found import AsFound
    from drivers.ethercat.lasting import SETTINGS, setting_name
    from drivers.ethercat.terminals import patiently

    become_service(config)
    bus = terminals_bus(read_settings(config, overrides))
    try:
        found = {(entry.terminal, entry.position): entry.values for entry in AsFound(state_dir).load()}
        with contextlib.closing(bus):
            patiently(bus.open)
    except OSError as error:
        fail(error)
    table = Table("Terminal", "Setting", "As found", "Now", "Needed", "Meaning", box=None, pad_edge=False)
    for name, held in bus.held.items():
        columns = (found.get((held.terminal, held.position), {}), held.values, bus.needed(held))
        for key, setting in SETTINGS[held.terminal].items():
            values = (str(column.get(key, "-")) for column in columns)
            table.add_row(name, setting_name(key), *values, setting.meaning)
    console().print(table)
    if not found:
        say(f"No change to the terminals is recorded in {state_dir}.")


@app.command()
def restore(config: Config, state_dir: StateDir = DEFAULT_STATE_DIR, overrides: Overrides = None) -> None:
    """Write back what the terminals held before the controller changed it. Stop the controller first."""
    from controller.cli.local.as_service import become_service
    from controller.runtime.errors import StartError
    from controller.runtime.scan.terminals import terminals_bus
    from controller.runtime.state.folder import LOCK_FILE, claim
    from controller.runtime.state.terminals_as_found import AsFound

    become_service(config)
    bus, as_found = terminals_bus(read_settings(config, overrides)), AsFound(state_dir)
    try:
        if not (as_found.path.exists() or (state_dir / LOCK_FILE).exists()):
            fail(f"No controller has run in {state_dir}: give the controller's own --state-dir.", Exit.USAGE)
        with claim(state_dir):
            entries = as_found.load()
            # Newest first: of two records that turn out to be of one terminal, the older is the true one.
            restored = [entry for entry in reversed(entries) if _restore(bus, entry)]
            if len(restored) < len(entries):
                fail(f"Not all is as it was found. The settings stay in {as_found.path}.")
            as_found.clear()
    except (OSError, StartError) as error:
        fail(error)
    if entries:
        say("The controller's next start will change them again.")
    else:
        say(f"Nothing to restore: no change to the terminals is recorded in {state_dir}.")


def _restore(bus: "SoemBus", found: "Held") -> bool:
    from drivers.ethercat.station import label
    from drivers.ethercat.terminals import patiently

    name = label(found.terminal, found.position)
    try:
        patiently(lambda: bus.restore(found))
    except OSError as error:
        say(f"{name}: {error}", color="red", err=True)
        return False
    say(f"{name}: its settings are as they were found.")
    return True
