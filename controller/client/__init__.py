"""The Python client. The names in `__all__` are public and stay compatible; this package's modules are not.

with Client("opc.tcp://127.0.0.1:4840") as m3:
    m3.initialize()
    m3.goto("nasmyth_b")

Of the controller it imports only `security` and `typed`, so that a script starts quickly.
"""

from controller.client.asynchronous import AsyncClient
from controller.client.blocking import Client
from controller.client.errors import (
    AccessDenied,
    ClientError,
    CommandAborted,
    CommandFailed,
    InvalidRequest,
    NoServer,
    NotInPosition,
    Refused,
    WaitTimeout,
)
from controller.client.values import (
    Alarm,
    ClutchCurve,
    Command,
    Event,
    FaultExcerpt,
    Homing,
    Outcome,
    RecordedFault,
    Sample,
    State,
    Status,
    Summary,
    Sweep,
)

__all__ = [
    "AccessDenied",
    "Alarm",
    "AsyncClient",
    "Client",
    "ClientError",
    "ClutchCurve",
    "Command",
    "CommandAborted",
    "CommandFailed",
    "Event",
    "FaultExcerpt",
    "Homing",
    "InvalidRequest",
    "NoServer",
    "NotInPosition",
    "Outcome",
    "RecordedFault",
    "Refused",
    "Sample",
    "State",
    "Status",
    "Summary",
    "Sweep",
    "WaitTimeout",
]
