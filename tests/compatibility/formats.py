"""The version of each stored format that this release writes."""

import simulator.storage
from controller.opcua.history import database as history
from controller.runtime.recording import file_format
from controller.runtime.state import command_ids, state_file
from controller.security import users
from controller.settings.schema import Settings
from controller.tools.acceptance import results
from controller.tools.archive import database as archive

FORMATS = {
    "Configuration": Settings().version,
    "State": state_file.VERSION,
    "Command ids": command_ids.VERSION,
    "Users": users.VERSION,
    "History": history.VERSION,
    "Recording": file_format.VERSION,
    "Simulated machine": simulator.storage._VERSION,
    "Archive": archive.VERSION,
    "Acceptance run": results.VERSION,
}
