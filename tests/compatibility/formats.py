"""The version of each stored format that this release writes."""

import simulator.storage
import simulator.wires.flash
from controller.opcua.history import database as history
from controller.runtime.recording import file_format
from controller.runtime.state import command_ids, drives_file, lock_file, state_file, terminals_as_found
from controller.security import users
from controller.settings.schema import Settings
from controller.tools.acceptance import results
from controller.tools.archive import database as archive

FORMATS = {
    "Configuration": Settings().version,
    "State": state_file.VERSION,
    "Lock": lock_file.VERSION,
    "Command ids": command_ids.VERSION,
    "Users": users.VERSION,
    "History": history.VERSION,
    "Recording": file_format.VERSION,
    "Simulated machine": simulator.storage._VERSION,
    "Simulated terminals": simulator.wires.flash.VERSION,
    "Terminals as found": terminals_as_found.VERSION,
    "Drive parameters": drives_file.VERSION,
    "Archive": archive.VERSION,
    "Acceptance run": results.VERSION,
}
