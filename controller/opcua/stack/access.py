"""Who may read, write and call what. Nothing is writable, and no method is open, until declared here."""

import dataclasses
import inspect
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import structlog
from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua import uaerrors

from controller.opcua.stack.nodes import attribute, content, references, status, supertypes
from controller.opcua.stack.turns import in_turns
from controller.opcua.stack.values import checked_value, written_variant
from controller.security.roles import Caller, Role, acting_as

log = structlog.get_logger()

WriteHandler = Callable[[Any, Caller], Awaitable[ua.StatusCode]]
SessionReader = Callable[[Caller], ua.DataValue | None]
BadStatusListener = Callable[[ua.CallMethodRequest | ua.WriteValue, Caller, ua.StatusCode], Awaitable[None]]

_Id = ua.AttributeIds
_READ = 1 << ua.AccessLevel.CurrentRead
_WRITE: int = 1 << ua.AccessLevel.CurrentWrite
_COMPONENTS = (ua.ObjectIds.HasComponent, ua.ObjectIds.HasOrderedComponent)


class _Writer(NamedTuple):
    role: Role
    handler: WriteHandler
    check: Callable[[ua.Variant], Any]
    after: Collection[ua.NodeId]


class Access:
    def __init__(self, space: AddressSpace) -> None:
        self._space = space
        self._methods: dict[ua.NodeId, Role] = {}
        self._writers: dict[ua.NodeId, _Writer] = {}
        self._urgent: set[ua.NodeId] = set()
        self._readers: dict[ua.NodeId, SessionReader] = {}
        self._on_close: list[Callable[[str], None]] = []
        self._on_bad_status: list[BadStatusListener] = []

    def allow_call(self, method_id: ua.NodeId, role: Role) -> None:
        """Open a method to `role` and above. One that was never declared needs an engineer."""
        self._methods[method_id] = role

    def let_overtake(self, node_id: ua.NodeId) -> None:
        """Serve a call or a write of this node ahead of its connection's other requests."""
        self._urgent.add(node_id)

    def may_overtake(self, node_id: ua.NodeId) -> bool:
        return node_id in self._urgent

    def allow_write(
        self,
        node_id: ua.NodeId,
        role: Role,
        handler: WriteHandler,
        *,
        check: Callable[[ua.Variant], Any] | None = None,
        after: Collection[ua.NodeId] = (),
    ) -> None:
        """Pass each valid write by `role` and above to `handler`, which stores the value if it wants to.

        `check` replaces the checks of type and range: it returns the plain value, or raises a status.
        `after` has the variables that are written first, wherever they stand in the same request.
        """
        check = check or partial(checked_value, self._space, node_id)
        self._writers[node_id] = _Writer(role, handler, check, after)
        level = attribute(self._space, node_id, _Id.AccessLevel) | _WRITE
        for name in (_Id.AccessLevel, _Id.UserAccessLevel):
            self._space[node_id].attributes[name].value = ua.DataValue(ua.Variant(level, ua.VariantType.Byte))

    def read_per_session(self, node_id: ua.NodeId, reader: SessionReader) -> None:
        """Show each client what `reader` returns for it, or the shared value if that is None."""
        self._readers[node_id] = reader

    def on_session_closed(self, callback: Callable[[str], None]) -> None:
        """Have `callback` called with the id of each session that ends, in whatever way."""
        self._on_close.append(callback)

    def on_bad_status(self, listener: BadStatusListener) -> None:
        """Have `listener` told of each call or write that is answered with a Bad status."""
        self._on_bad_status.append(listener)

    async def refresh(self, node_id: ua.NodeId) -> None:
        """Make the subscribers of a per-session variable look at it again."""
        shared = self._space.read_attribute_value(node_id, _Id.Value)
        for handle, notify in list(self._space[node_id].attributes[_Id.Value].datachange_callbacks.items()):
            await notify(handle, shared)

    def session_closed(self, session_id: str) -> None:
        for callback in self._on_close:
            try:
                callback(session_id)
            except Exception:
                log.exception("session-closed callback failed")

    def read(self, node_id: ua.NodeId, attribute_id: int, caller: Caller) -> ua.DataValue:
        """An attribute as `caller` sees it."""
        if attribute_id == _Id.Value and not self.is_readable(node_id):
            return ua.DataValue(StatusCode=status(ua.StatusCodes.BadNotReadable))
        stored = self._space.read_attribute_value(node_id, attribute_id)
        if attribute_id == _Id.Value:
            return self.value_for(node_id, caller, stored)
        if content(stored) is None:
            return stored
        if attribute_id in (_Id.AccessLevel, _Id.UserAccessLevel):
            role = caller.role if attribute_id == _Id.UserAccessLevel else Role.ENGINEER
            return ua.DataValue(ua.Variant(self._level(node_id, role), ua.VariantType.Byte))
        if attribute_id == _Id.UserExecutable:
            return ua.DataValue(ua.Variant(self._call_refusal(node_id, caller.role) is None))
        if attribute_id in (_Id.WriteMask, _Id.UserWriteMask):
            return ua.DataValue(ua.Variant(0, ua.VariantType.UInt32))
        return dataclasses.replace(stored, SourceTimestamp=None)

    def is_readable(self, node_id: ua.NodeId) -> bool:
        node = self._space.get(node_id)
        level = node.attributes.get(_Id.AccessLevel) if node else None
        return level is None or level.value is None or bool(content(level.value) & _READ)

    def is_per_session(self, node_id: ua.NodeId) -> bool:
        return node_id in self._readers

    def value_for(self, node_id: ua.NodeId, caller: Caller, shared: ua.DataValue) -> ua.DataValue:
        reader = self._readers.get(node_id)
        return (reader(caller) if reader else None) or shared

    async def write(self, writes: Sequence[ua.WriteValue], caller: Caller) -> list[ua.StatusCode]:
        """The items of a Write. The failure of one is its own: the others go on."""
        results = {}
        async for index in in_turns(self._in_order(writes)):
            results[index] = await self._write(writes[index], caller)
            await self._report(writes[index], caller, results[index])
        return [results[index] for index in range(len(writes))]

    async def write_unread(self, caller: Caller, code: int) -> None:
        """A Write was refused as a whole. Listeners get it as one item with a null NodeId."""
        await self._report(ua.WriteValue(AttributeId=_Id.Value), caller, status(code))

    async def call(self, request: ua.CallMethodRequest, caller: Caller) -> ua.CallMethodResult:
        """One item of a Call."""
        result = await self._call(request, caller)
        await self._report(request, caller, result.StatusCode)
        return result

    def _in_order(self, writes: Sequence[ua.WriteValue]) -> Iterator[int]:
        """As they came, but a variable's nth write follows the nth write of those that it comes `after`."""
        places: defaultdict[ua.NodeId, list[int]] = defaultdict(list)
        done: set[int] = set()
        for index, write in enumerate(writes):
            places[write.NodeId].append(index)
        for index, write in enumerate(writes):
            writer, nth = self._writers.get(write.NodeId), places[write.NodeId].index(index)
            first = [
                each for node in (writer.after if writer else ()) for each in places[node][nth : nth + 1]
            ]
            for each in (*first, index):
                if each not in done:
                    done.add(each)
                    yield each

    async def _report(
        self, request: ua.CallMethodRequest | ua.WriteValue, caller: Caller, result: ua.StatusCode
    ) -> None:
        for listener in () if result.is_good() else self._on_bad_status:
            try:
                await listener(request, caller, result)
            except Exception:
                log.exception("bad-status listener failed")

    async def _write(self, write: ua.WriteValue, caller: Caller) -> ua.StatusCode:
        try:
            writer = self._writer(write, caller.role)
            with acting_as(caller):
                result = await writer.handler(writer.check(written_variant(write)), caller)
        except ua.UaStatusCodeError as error:
            return status(error.code)
        except Exception:
            log.exception("write handler failed", node=write.NodeId.to_string())
            return status(ua.StatusCodes.BadInternalError)
        if write.NodeId in self._readers:
            await self.refresh(write.NodeId)
        return result

    async def _call(self, request: ua.CallMethodRequest, caller: Caller) -> ua.CallMethodResult:
        try:
            handler = self._method(request, caller.role)
            with acting_as(caller):
                result = handler(request.ObjectId, *(request.InputArguments or ()))
                if inspect.isawaitable(result):
                    result = await result
        except ua.UaStatusCodeError as error:
            result = status(error.code)
        except Exception:
            log.exception("method handler failed", method=request.MethodId.to_string())
            result = status(ua.StatusCodes.BadInternalError)
        if isinstance(result, ua.CallMethodResult):
            return result
        if isinstance(result, ua.StatusCode):
            return ua.CallMethodResult(StatusCode=result)
        return ua.CallMethodResult(OutputArguments=result or [])

    def _level(self, node_id: ua.NodeId, role: Role) -> int:
        level: int = attribute(self._space, node_id, _Id.AccessLevel)
        may_write = node_id in self._writers and role >= self._writers[node_id].role
        return level | _WRITE if may_write else level & ~_WRITE

    def _writer(self, write: ua.WriteValue, role: Role) -> _Writer:
        node = self._space.get(write.NodeId)
        if node is None:
            raise uaerrors.BadNodeIdUnknown
        if write.AttributeId not in node.attributes:
            raise uaerrors.BadAttributeIdInvalid
        if write.AttributeId != _Id.Value or write.NodeId not in self._writers:
            raise uaerrors.BadNotWritable
        if role < self._writers[write.NodeId].role:
            raise uaerrors.BadUserAccessDenied
        return self._writers[write.NodeId]

    def _method(self, request: ua.CallMethodRequest, role: Role) -> Callable[..., Any]:
        if request.ObjectId not in self._space:
            raise uaerrors.BadNodeIdUnknown
        if not self._has_method(request.ObjectId, request.MethodId):
            raise uaerrors.BadMethodInvalid
        if refusal := self._call_refusal(request.MethodId, role):
            raise refusal
        handler: Callable[..., Any] = self._space[request.MethodId].call
        return handler

    def _call_refusal(self, method_id: ua.NodeId, role: Role) -> ua.UaStatusCodeError | None:
        if not attribute(self._space, method_id, _Id.Executable):
            return uaerrors.BadNotExecutable()
        if self._space[method_id].call is None:
            return uaerrors.BadNotImplemented()
        if role < self._methods.get(method_id, Role.ENGINEER):
            return uaerrors.BadUserAccessDenied()
        return None

    def _has_method(self, object_id: ua.NodeId, method_id: ua.NodeId) -> bool:
        """Whether the method is a component of the object, of its type or of a supertype."""
        owners = supertypes(self._space, object_id)
        for definition in references(self._space, object_id, [ua.ObjectIds.HasTypeDefinition]):
            owners += supertypes(self._space, definition.NodeId)
        return attribute(self._space, method_id, _Id.NodeClass) == ua.NodeClass.Method and any(
            part.NodeId == method_id
            for owner in owners
            for part in references(self._space, owner, _COMPONENTS)
        )
