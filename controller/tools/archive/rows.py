"""The server's history as flat rows. A row's fields are the columns of its table in the archive."""

import json
from collections.abc import AsyncGenerator
from datetime import datetime
from typing import NamedTuple

from controller.client import AsyncClient, InvalidRequest
from controller.client.values import Event, Sample
from controller.model.nodes import Scalar, enum_labels
from controller.model.variables import VARIABLES
from controller.tools.archive.backends import iso_time

HISTORISED = tuple(path for path, variable in VARIABLES.items() if variable.historised)
COMPLETE_SINCE = "M3.History.CompleteSince"
"""Its history has a value for each loss: the loss's end, with its start for a time."""

_ALARM_FIELDS = ("ConditionName", "ActiveState/Id", "AckedState/Id", "Comment")
_COMMAND_FIELDS = ("CommandId", "CommandName", "InputArguments", "Outcome", "ClientAddress")
_EDIT_FIELDS = ("SourceNode", "NewValue")


class ValueRow(NamedTuple):
    time: datetime
    name: str
    ordinal: int
    """Tells apart the values of one variable that share a time, from 0."""
    number: float | None
    text: str | None
    quality: str


class AlarmRow(NamedTuple):
    time: datetime
    event_id: str
    name: str
    active: bool
    acknowledged: bool
    severity: int
    user_name: str
    comment: str
    message: str


class CommandRow(NamedTuple):
    time: datetime
    event_id: str
    command_id: int
    name: str
    arguments: str
    """A JSON list."""
    outcome: str
    user_name: str
    address: str
    message: str


class GapRow(NamedTuple):
    """Between these times the archive may lack something."""

    time: datetime
    end_time: datetime


HistoryRow = ValueRow | AlarmRow | CommandRow


async def value_rows(
    client: AsyncClient, path: str, start: datetime, end: datetime
) -> AsyncGenerator[HistoryRow]:
    ordinal, previous = 0, None
    try:
        async for sample in client.history(path, start, end):
            ordinal = ordinal + 1 if sample.time == previous else 0
            previous = sample.time
            yield ValueRow(sample.time, path, ordinal, *_number_and_text(sample), sample.quality)
    except InvalidRequest:
        if path != COMPLETE_SINCE:  # The first release kept no history of that one.
            raise


async def event_rows(client: AsyncClient, start: datetime, end: datetime) -> AsyncGenerator[HistoryRow]:
    fields = ("ClientUserId", *_ALARM_FIELDS, *_COMMAND_FIELDS, *_EDIT_FIELDS)
    async for event in client.events(start, end, fields=fields):
        yield _alarm(event) if "ConditionName" in event.fields else _command(event)


async def complete_since(client: AsyncClient) -> datetime:
    """The server has dropped nothing from this time on."""
    time: datetime = await client.read(COMPLETE_SINCE)
    return time


def _number_and_text(sample: Sample) -> tuple[float | None, str | None]:
    value, data_type = sample.value, VARIABLES[sample.path].data_type
    if value is None or isinstance(value, str):
        return None, value
    if isinstance(value, datetime):
        return None, iso_time(value)
    if not isinstance(data_type, Scalar):
        return value, dict(zip(data_type, enum_labels(data_type), strict=True)).get(value)
    return int(value) if isinstance(value, bool) else value, None


def _alarm(event: Event) -> AlarmRow:
    field = event.fields.get
    return AlarmRow(
        time=event.time,
        event_id=event.id.hex(),
        name=field("ConditionName", ""),
        active=field("ActiveState/Id", False),
        acknowledged=field("AckedState/Id", False),
        severity=event.severity,
        user_name=field("ClientUserId", ""),
        comment=field("Comment", ""),
        message=event.message,
    )


def _command(event: Event) -> CommandRow:
    """An edit of the remote configuration counts as a command named Write."""
    field = event.fields.get
    written = (field("SourceNode", "").partition(";s=")[2], field("NewValue"))
    return CommandRow(
        time=event.time,
        event_id=event.id.hex(),
        command_id=field("CommandId", 0),
        name=field("CommandName", "Write"),
        arguments=_as_json(field("InputArguments", ()) if "CommandName" in event.fields else written),
        outcome=field("Outcome", "done"),
        user_name=field("ClientUserId", ""),
        address=field("ClientAddress", ""),
        message=event.message,
    )


def _as_json(arguments: tuple[object, ...]) -> str:
    # A refused call may have had NaN for an argument, which JSON can hold only as text.
    return json.dumps(json.loads(json.dumps(arguments, default=str), parse_constant=str), ensure_ascii=False)
