"""Sends events to subscribers and to the history, and words the audit trail."""

from datetime import UTC, datetime
from typing import NamedTuple

import structlog
from asyncua import ua
from asyncua.common.events import Event

from controller.mechanism.api.commands import CommandRecord, Outcome, Reply
from controller.model.events import AUDIT_SEVERITY, COMMAND_AUDIT, EDIT_AUDIT, EventType
from controller.model.nodes import REPLY, ROOT, Scalar
from controller.opcua.history.storage import History
from controller.opcua.nodes.values import node_id, variant
from controller.opcua.stack.nodes import status
from controller.opcua.stack.server import UaServer
from controller.security.roles import Caller

_log = structlog.get_logger()
# The server fills these in; only their types matter here.
_STAMPED = {
    "EventId": ua.Variant(b""),
    "Time": ua.Variant(datetime.now(UTC)),
    "ReceiveTime": ua.Variant(datetime.now(UTC)),
}


class Call(NamedTuple):
    """Who asked for what."""

    caller: Caller
    name: str
    """The method's path below M3."""
    method_id: ua.NodeId
    arguments: tuple[ua.Variant, ...] = ()

    def __str__(self) -> str:
        return f"{self.name}({', '.join(repr(argument.Value) for argument in self.arguments)})"


def _text(text: str) -> ua.Variant:
    return variant(Scalar.STRING, text)


class Events:
    def __init__(self, server: UaServer, history: History) -> None:
        self._server, self._history = server, history

    async def emit(self, fields: dict[str, ua.Variant], time: datetime | None = None) -> bytes:
        """Returns the new EventId."""
        event = Event.from_field_dict(_STAMPED | fields)
        event_id = await self._server.emit_event(event, time=time)
        self._history.record_event(event)
        return event_id

    async def answered(self, call: Call, reply: Reply) -> None:
        outputs = [variant(output.data_type, value) for output, value in zip(REPLY, reply, strict=True)]
        outcome = "accepted" if reply.accepted else "refused"
        await self._command(call, reply.command_id, outcome, reply.reason, reply.accepted, outputs)

    async def ended(self, call: Call, record: CommandRecord) -> None:
        done = record.outcome is Outcome.DONE
        await self._command(call, record.id, record.outcome.name.lower(), record.message, done, [])

    async def got_bad_status(self, call: Call, outcome: str, result: ua.StatusCode, note: str) -> None:
        await self._command(call, 0, outcome, result.name + note, False, [], result.value)

    async def edited(self, caller: Caller, path: str, old: ua.Variant, new: ua.Variant) -> None:
        _log.info("remote configuration edited", user=caller.user, node=path, old=old.Value, new=new.Value)
        fields = {
            "SourceNode": ua.Variant(node_id(path)),
            "SourceName": _text("Attribute/Write"),
            "AttributeId": ua.Variant(ua.AttributeIds.Value, ua.VariantType.UInt32),
            "OldValue": old,
            "NewValue": new,
        }
        await self._audit(EDIT_AUDIT, caller, f"{path} from {old.Value!r} to {new.Value!r}", True, fields)

    async def _command(
        self,
        call: Call,
        command_id: int,
        outcome: str,
        reason: str,
        good: bool,
        outputs: list[ua.Variant],
        status_code: int = ua.StatusCodes.Good,
    ) -> None:
        user, address = call.caller.user, call.caller.address
        _log.info(f"call {outcome}", call=str(call), id=command_id, user=user, address=address, reason=reason)
        fields = {
            "SourceNode": ua.Variant(node_id(ROOT)),
            "SourceName": _text("Attribute/Call"),
            "MethodId": ua.Variant(call.method_id),
            "StatusCodeId": ua.Variant(status(status_code)),
            "InputArguments": ua.Variant(list(call.arguments), ua.VariantType.Variant, is_array=True),
            "OutputArguments": ua.Variant(outputs, ua.VariantType.Variant, is_array=True),
            "CommandName": _text(call.name),
            "CommandId": variant(Scalar.UINT32, command_id),
            "Outcome": _text(outcome),
        }
        what = f"{call} {outcome}: {reason}" if reason else f"{call} {outcome}"
        await self._audit(COMMAND_AUDIT, call.caller, what, good, fields)

    async def _audit(
        self, event_type: EventType, caller: Caller, what: str, good: bool, fields: dict[str, ua.Variant]
    ) -> None:
        message = _text(f"{caller.user} at {caller.address}: {what}").Value
        common = {
            "EventType": ua.Variant(node_id(event_type.name)),
            "Message": ua.Variant(ua.LocalizedText(message, "en")),
            "Severity": ua.Variant(AUDIT_SEVERITY, ua.VariantType.UInt16),
            "ActionTimeStamp": ua.Variant(datetime.now(UTC)),
            "Status": ua.Variant(good),
            "ServerId": _text(self._server.get_application_uri()),
            "ClientAuditEntryId": _text(""),
            "ClientUserId": _text(caller.user),
            "ClientAddress": _text(caller.address),
        }
        await self.emit(common | fields)
