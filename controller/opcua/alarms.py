"""The life of the conditions: raised, cleared, acknowledged, commented."""

import json
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import partial

from asyncua import ua

from controller.mechanism.api.alarms import ALARMS, SCAN_SILENT, Alarm
from controller.mechanism.api.commands import Reply
from controller.model.methods import METHODS
from controller.model.nodes import ROOT
from controller.model.variables import VARIABLES
from controller.opcua.alarm_file import AlarmFile
from controller.opcua.arguments import in_range, refusal
from controller.opcua.events import Call, Events
from controller.opcua.nodes.condition import ACKNOWLEDGE, ADD_COMMENT, DISABLE, ENABLE, Condition
from controller.opcua.nodes.space import Space
from controller.opcua.nodes.values import STALE, node_id, stamped
from controller.opcua.stack.nodes import status
from controller.opcua.stack.server import UaServer
from controller.security.roles import Role, current_caller

_COMMENT = METHODS["M3.Acknowledge"].inputs[1]
_Codes = ua.StatusCodes


def _wording(message: str) -> str:
    return re.sub(r"[-+.\d]", "", message)


class Alarms:
    def __init__(self, server: UaServer, space: Space, events: Events, file: AlarmFile) -> None:
        self._space, self._events, self._file = space, events, file
        self._unstored = False
        self._conditions = {name: Condition(kind) for name, kind in ALARMS.items()}
        self._by_id = {node_id(condition.path): condition for condition in self._conditions.values()}
        self._shown: tuple[Alarm, ...] | None = None
        for method, handler in (
            (ACKNOWLEDGE, partial(self._on_comment, "Acknowledge", ACKNOWLEDGE)),
            (ADD_COMMENT, partial(self._on_comment, "AddComment", ADD_COMMENT)),
            (ENABLE, partial(_answer, _Codes.BadConditionAlreadyEnabled)),
            (DISABLE, partial(_answer, _Codes.BadNotSupported)),
        ):
            server.link_method(server.get_node(method), handler)
            server.access.allow_call(method, Role.OPERATOR)

    async def resume(self) -> None:
        """Go on from where the server process before this one left off."""
        self._file.restore(self._conditions)
        for condition in self._conditions.values():
            if condition.retained:
                await self._report(condition, datetime.now(UTC))

    async def show(self, alarms: Iterable[Alarm], time: datetime) -> None:
        """Make these the active ones."""
        if (alarms := tuple(alarms)) == self._shown:
            return
        self._shown = alarms
        messages: dict[str, str] = {}
        for name, message in alarms:  # Two drives may have the same alarm.
            messages[name] = f"{messages[name]} {message}" if name in messages else message
        for name, condition in self._conditions.items():
            stale = SCAN_SILENT.name in messages and name != SCAN_SILENT.name
            await self._update(condition, messages.get(name), stale, time)
        await self._summarise()

    async def acknowledge(self, name: str, comment: str) -> Reply:
        """By name, or all that await it."""
        named = [c for c in self._conditions.values() if name.casefold() in ("", c.kind.name.casefold())]
        if not named:
            return Reply(False, 0, f"There is no alarm named {name!r}. `m3 alarms` shows the names.")
        waiting = [condition for condition in named if not condition.acknowledged]
        for condition in waiting:
            await self._comment(condition, comment, acknowledge=True)
        await self._file.settle()
        names = ", ".join(condition.kind.name for condition in waiting)
        return Reply(True, 0, f"Acknowledged {names}." if names else "Nothing awaited acknowledgement.")

    async def _update(self, condition: Condition, message: str | None, stale: bool, time: datetime) -> None:
        news = (message is not None) != condition.active
        if news:
            condition.active, condition.active_time = message is not None, time
        if news and condition.active:
            condition.acknowledged, condition.comment, condition.user = (
                not condition.kind.needs_person,
                "",
                "",
            )
            condition.event_ids.clear()
        if message is not None:
            # A measured value that flickers in the message is not worth an event each time.
            news |= _wording(message) != _wording(condition.message)
            condition.message = message
        if condition.quality.is_good() == stale:
            condition.quality, condition.quality_time = status(STALE if stale else _Codes.Good), time
            news |= condition.retained
            if not news:
                await self._write(condition)
        if news:
            await self._report(condition, time)

    async def _on_comment(
        self, name: str, method: ua.NodeId, parent: ua.NodeId, *arguments: ua.Variant
    ) -> ua.StatusCode | ua.CallMethodResult:
        if refused := refusal(arguments, (ua.VariantType.ByteString, ua.VariantType.LocalizedText)):
            return refused
        event_id, text = arguments[0].Value, arguments[1].Value.Text or ""
        if (condition := self._by_id.get(parent)) is None:
            return status(_Codes.BadNodeIdInvalid)
        if not in_range(text, _COMMENT):
            return status(_Codes.BadInvalidArgument)
        if not event_id or event_id not in condition.event_ids:
            return status(_Codes.BadEventIdUnknown)
        # A client that acknowledges every event must not fail at one that asks for nothing.
        if method == ACKNOWLEDGE and condition.acknowledged and condition.kind.needs_person:
            return status(_Codes.BadConditionBranchAlreadyAcked)
        await self._comment(condition, text, acknowledge=method == ACKNOWLEDGE)
        call = Call(current_caller(), f"Alarms.{condition.kind.name}.{name}", method, (ua.Variant(text),))
        await self._events.answered(call, Reply(True, 0, ""))
        await self._file.settle()
        return status()

    async def _comment(self, condition: Condition, text: str, acknowledge: bool) -> None:
        now = datetime.now(UTC)
        condition.acknowledged |= acknowledge
        condition.user = current_caller().user
        if text:
            condition.comment, condition.comment_time = text, now
        await self._report(condition, now)
        await self._summarise()

    async def _report(self, condition: Condition, time: datetime) -> None:
        condition.event_time, self._unstored = time, True
        # A client selects the ConditionId as the event's NodeId.
        fields = condition.fields() | {"NodeId": ua.Variant(node_id(condition.path))}
        condition.event_ids.append(await self._events.emit(fields, time))
        await self._write(condition)

    async def _write(self, condition: Condition) -> None:
        for name, value in condition.fields().items():
            if self._space.read_value(path := condition.path_of(name)).Value != value:
                await self._space.write_value(path, stamped(value))

    async def _summarise(self) -> None:
        retained = sorted((c for c in self._conditions.values() if c.retained), key=lambda c: c.active_time)
        if self._unstored:
            self._unstored = False
            self._file.store(retained)
        details = [
            {
                "name": condition.kind.name,
                "severity": condition.kind.severity.value,
                "message": condition.message,
                "remedy": condition.kind.remedy,
                "active": condition.active,
                "acknowledged": condition.acknowledged,
                "needs_person": condition.kind.needs_person,
                "since": condition.active_time.isoformat(timespec="milliseconds"),
            }
            for condition in retained
        ]
        for name, value in (
            ("Active", [condition.kind.name for condition in retained if condition.active]),
            ("Details", json.dumps(details, ensure_ascii=False)),
            ("Unacknowledged", sum(not condition.acknowledged for condition in retained)),
        ):
            await self._space.write(VARIABLES[f"{ROOT}.Alarms.{name}"], value)


async def _answer(code: int, parent: ua.NodeId, *arguments: ua.Variant) -> ua.StatusCode:
    return status(code)
