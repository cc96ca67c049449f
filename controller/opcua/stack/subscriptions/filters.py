"""Event filters. asyncua's OfType ignores subtypes, its paths stop at one element, and it has no Like."""

import fnmatch
import operator
import re
import uuid
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.common import event_objects
from asyncua.common.events import Event
from asyncua.server.address_space import AddressSpace
from asyncua.ua import uaerrors

from controller.opcua.stack.limits import MAX_SELECT_CLAUSES, MAX_WHERE_OPERANDS
from controller.opcua.stack.nodes import standard, supertypes

_Op = ua.FilterOperator
_MAX_PATTERN_LENGTH = 200
_LIKE_TOKEN = re.compile(r"\\(.)|\[(\^?)([^\]]+)\]|(.)", re.DOTALL)


def like(text: str, pattern: str) -> bool:
    """Match as OPC UA Part 4 defines: % any run, _ any character, [a-c], [^a-c], and \\ to escape."""

    def as_glob(token: re.Match[str]) -> str:
        escaped, negated, members, plain = token.groups()
        if members:
            return f"[{'!' if negated else ''}{members}]"
        if plain in ("%", "_"):
            return "*" if plain == "%" else "?"
        literal = escaped or plain
        return f"[{literal}]" if literal in "*?[" else literal

    if len(pattern) > _MAX_PATTERN_LENGTH:
        raise ValueError("pattern too long")
    # Unlike a plain regular expression, fnmatch's takes polynomial time on any pattern.
    return fnmatch.fnmatchcase(text, _LIKE_TOKEN.sub(as_glob, pattern))


def _both(a: Any, b: Any) -> bool | None:
    return False if a is False or b is False else (None if a is None or b is None else bool(a and b))


def _either(a: Any, b: Any) -> bool | None:
    return True if a or b else (None if a is None or b is None else False)


# Each with its number of operands; InList takes more. A missing field is None, and so is a result from one.
_OPERATORS: dict[ua.FilterOperator, tuple[int, Callable[..., Any]]] = {
    _Op.Equals: (2, operator.eq),
    _Op.IsNull: (1, lambda a: a is None),
    _Op.GreaterThan: (2, operator.gt),
    _Op.LessThan: (2, operator.lt),
    _Op.GreaterThanOrEqual: (2, operator.ge),
    _Op.LessThanOrEqual: (2, operator.le),
    _Op.Like: (2, like),
    _Op.Not: (1, operator.not_),
    _Op.Between: (3, lambda a, low, high: low <= a <= high),
    _Op.InList: (2, lambda a, *choices: a in choices),
    _Op.And: (2, _both),
    _Op.Or: (2, _either),
    _Op.BitwiseAnd: (2, operator.and_),
    _Op.BitwiseOr: (2, operator.or_),
}
_TAKE_NULL = (_Op.IsNull, _Op.And, _Op.Or)


class EventSelector:
    """A client's EventFilter, checked once. Raises a UaStatusCodeError if it cannot be served."""

    def __init__(self, space: AddressSpace, event_filter: ua.EventFilter) -> None:
        if not isinstance(event_filter, ua.EventFilter):
            raise uaerrors.BadMonitoredItemFilterInvalid
        self._space = space
        self._where = event_filter.WhereClause.Elements or []
        self._select = [_field_name(clause) for clause in event_filter.SelectClauses or ()]
        operands = sum(len(element.FilterOperands) for element in self._where)
        if not 0 < len(self._select) <= MAX_SELECT_CLAUSES or operands > MAX_WHERE_OPERANDS:
            raise uaerrors.BadEventFilterInvalid
        for index, element in enumerate(self._where):
            self._check(index, element)

    def matches(self, event: Event) -> bool:
        # Elements refer only to later ones, so one pass from the end evaluates each once.
        results: dict[int, Any] = {}
        for index, element in reversed(list(enumerate(self._where))):
            operands = [_operand(each, event, results) for each in element.FilterOperands]
            results[index] = self._apply(element.FilterOperator, operands, event)
        return bool(results.get(0, True))

    def fields(self, event: Event) -> list[ua.Variant]:
        return [_field(event, name) for name in self._select]

    def _check(self, index: int, element: ua.ContentFilterElement) -> None:
        kind = element.FilterOperator
        operands: list[Any] = element.FilterOperands
        if kind != _Op.OfType and kind not in _OPERATORS:
            raise uaerrors.BadMonitoredItemFilterUnsupported
        count = 1 if kind == _Op.OfType else _OPERATORS[kind][0]
        if len(operands) != count and not (kind == _Op.InList and operands):
            raise uaerrors.BadEventFilterInvalid
        for each in operands:
            if isinstance(each, ua.ElementOperand):
                valid = index < each.Index < len(self._where)
            else:
                valid = isinstance(each, ua.LiteralOperand | ua.SimpleAttributeOperand)
            if not valid:
                raise uaerrors.BadEventFilterInvalid

    def _apply(self, kind: ua.FilterOperator, operands: list[Any], event: Event) -> Any:
        if kind == _Op.OfType:
            return operands[0] in supertypes(self._space, _field(event, "EventType").Value)
        if kind not in _TAKE_NULL and any(each is None for each in operands):
            return None
        try:
            return _OPERATORS[kind][1](*operands)
        except (TypeError, ValueError):  # operands that cannot be compared
            return False


def stamp(event: Any, time: datetime | None = None) -> bytes:
    """Make `event` a new occurrence, and return its EventId."""
    event_id = event.EventId = uuid.uuid4().bytes
    event.ReceiveTime = datetime.now(UTC)
    event.Time = time or event.ReceiveTime
    return event_id


def own_event(event_type: int, message: str) -> Event:
    """An event about a subscription itself, which no filter may drop."""
    event = event_objects.BaseEvent(standard(ua.ObjectIds.Server), message)
    event.EventType = standard(event_type)
    event.SourceName = "Server"
    stamp(event)
    return event


def _field_name(clause: ua.SimpleAttributeOperand) -> str:
    if clause.BrowsePath:
        return "/".join(part.Name or "" for part in clause.BrowsePath)
    return "NodeId" if clause.AttributeId == ua.AttributeIds.NodeId else ""  # the ConditionId


def _field(event: Event, name: str) -> ua.Variant:
    value = getattr(event, name, None) if name in event.data_types else None
    return ua.Variant() if value is None else ua.Variant(value, event.data_types[name])


def _operand(operand: Any, event: Event, results: dict[int, Any]) -> Any:
    if isinstance(operand, ua.ElementOperand):
        return results[operand.Index]
    variant = operand.Value if isinstance(operand, ua.LiteralOperand) else _field(event, _field_name(operand))
    return variant.Value.Text if isinstance(variant.Value, ua.LocalizedText) else variant.Value
