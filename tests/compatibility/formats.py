"""The version of each stored format that this release writes."""

import simulator.storage
from controller.client.acceptance import results
from controller.client.archive import database as archive
from controller.opcua.history import database as history
from controller.opcua.security import users
from controller.runtime import command_ids, recording, state_file
from controller.settings.schema import Settings

FORMATS = {
    "Configuration": Settings().version,
    "State": state_file.VERSION,
    "Command ids": command_ids.VERSION,
    "Users": users.VERSION,
    "History": history.VERSION,
    "Recording": recording.VERSION,
    "Simulated machine": simulator.storage._VERSION,
    "Archive": archive.VERSION,
    "Acceptance run": results.VERSION,
}
