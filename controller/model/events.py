"""The audit event types, and how urgent each kind of event is."""

from typing import NamedTuple

from controller.mechanism.api.alarms import Severity
from controller.model.nodes import Argument, Scalar

SEVERITIES = {Severity.FAULT: 800, Severity.WARNING: 400}
"""On OPC UA's scale, from 1 to 1000."""
AUDIT_SEVERITY = 100


class EventType(NamedTuple):
    name: str
    base: str
    """The standard type that it extends."""
    description: str
    fields: tuple[Argument, ...]


_ADDRESS = Argument("ClientAddress", Scalar.STRING, "Where the client connected from.")

COMMAND_AUDIT = EventType(
    "CommandAuditEventType",
    "AuditUpdateMethodEventType",
    "A command was accepted or refused, or it ended; or a call or a write got a Bad status.",
    (
        _ADDRESS,
        Argument("CommandName", Scalar.STRING, "The method, such as GoTo or Rotation.MoveTo, or Write."),
        Argument("CommandId", Scalar.UINT32, "0 if refused, or if the server did the work itself."),
        Argument(
            "Outcome",
            Scalar.STRING,
            "refused or accepted; in a second event done, aborted or failed. "
            "It is unknown if the scan did not answer, or after an internal error.",
        ),
    ),
)
EDIT_AUDIT = EventType(
    "EditAuditEventType",
    "AuditWriteUpdateEventType",
    "A key of the remote configuration was written.",
    (_ADDRESS,),
)
EVENT_TYPES = (COMMAND_AUDIT, EDIT_AUDIT)
