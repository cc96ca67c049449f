"""One alarm as an instance of AlarmConditionType: its state, and the fields that show it."""

from collections import deque
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import ua

from controller.mechanism.api.alarms import AlarmKind
from controller.model.events import SEVERITIES
from controller.model.nodes import ROOT, Declared
from controller.opcua.nodes.space import Space, variable_attributes
from controller.opcua.nodes.values import node_id, standard_id
from controller.opcua.stack.nodes import status

# Every condition refers to these nodes of its type, so a client's two ways to name a method are one.
ACKNOWLEDGE = standard_id("AcknowledgeableConditionType_Acknowledge")
ADD_COMMENT = standard_id("ConditionType_AddComment")
ENABLE = standard_id("ConditionType_Enable")
DISABLE = standard_id("ConditionType_Disable")


class _Field(NamedTuple):
    data_type: str
    description: str
    variable_type: str = "PropertyType"


_CHANGED = _Field("UtcTime", "When it last changed.")
_AS_BOOLEAN = _Field("Boolean", "The same as a Boolean.")
_FIELDS = {
    "EventId": _Field("ByteString", "Of its last event."),
    "EventType": _Field("NodeId", "The type of its events."),
    "SourceNode": _Field("NodeId", "The deviator."),
    "SourceName": _Field("String", "The deviator's name."),
    "Time": _Field("UtcTime", "Of its last event."),
    "ReceiveTime": _Field("UtcTime", "When the server sent that event."),
    "Message": _Field("LocalizedText", "What happened, and what to do."),
    "Severity": _Field("UInt16", "From 1 to 1000."),
    "ConditionClassId": _Field("NodeId", "The condition's class."),
    "ConditionClassName": _Field("LocalizedText", "That class's name."),
    "ConditionName": _Field("String", "The alarm's name."),
    "BranchId": _Field("NodeId", "Always null: there are no branches."),
    "Retain": _Field("Boolean", "It is active, or awaits acknowledgement."),
    "ClientUserId": _Field("String", "Who last acknowledged or commented."),
    "InputNode": _Field("NodeId", "Always null: no one variable decides an alarm."),
    "SuppressedOrShelved": _Field("Boolean", "Always false."),
    "EnabledState": _Field("LocalizedText", "Always enabled.", "TwoStateVariableType"),
    "EnabledState/Id": _AS_BOOLEAN,
    "ActiveState": _Field("LocalizedText", "Whether the alarm stands.", "TwoStateVariableType"),
    "ActiveState/Id": _AS_BOOLEAN,
    "ActiveState/TransitionTime": _CHANGED,
    "AckedState": _Field("LocalizedText", "Whether it was acknowledged.", "TwoStateVariableType"),
    "AckedState/Id": _AS_BOOLEAN,
    "Quality": _Field("StatusCode", "Bad while the scan is silent.", "ConditionVariableType"),
    "Quality/SourceTimestamp": _CHANGED,
    "LastSeverity": _Field("UInt16", "The severity never changes.", "ConditionVariableType"),
    "LastSeverity/SourceTimestamp": _CHANGED,
    "Comment": _Field("LocalizedText", "The last comment.", "ConditionVariableType"),
    "Comment/SourceTimestamp": _CHANGED,
}


def _variant(data_type: str, value: Any) -> ua.Variant:
    if data_type == "LocalizedText":
        value = ua.LocalizedText(value, "en")
    return ua.Variant(value, ua.VariantType["DateTime" if data_type == "UtcTime" else data_type])


class Condition:
    def __init__(self, kind: AlarmKind) -> None:
        self.kind = kind
        self.path = f"{ROOT}.Alarms.{kind.name}"
        self.active = False
        self.acknowledged = True
        self.message = kind.description
        self.quality = status()
        self.comment = self.user = ""
        self._created = datetime.now(UTC)
        self.active_time = self.quality_time = self.comment_time = self.event_time = self._created
        self.event_ids: deque[bytes] = deque([b""], maxlen=100)
        """Of the events since it last became active: a client may acknowledge by any of them."""

    @property
    def retained(self) -> bool:
        return self.active or not self.acknowledged

    def fields(self) -> dict[str, ua.Variant]:
        """By browse path: the values of its variables, which are also the fields of its events."""
        severity = SEVERITIES[self.kind.severity]
        values = {
            "EventId": self.event_ids[-1] if self.event_ids else b"",
            "EventType": standard_id("AlarmConditionType"),
            "SourceNode": node_id(ROOT),
            "SourceName": ROOT,
            "Time": self.event_time,
            "ReceiveTime": datetime.now(UTC),
            "Message": f"{self.message} {self.kind.remedy}" if self.active else self.message,
            "Severity": severity,
            "ConditionClassId": standard_id("ProcessConditionClassType"),
            "ConditionClassName": "Process",
            "ConditionName": self.kind.name,
            "BranchId": ua.NodeId(),
            "Retain": self.retained,
            "ClientUserId": self.user,
            "InputNode": ua.NodeId(),
            "SuppressedOrShelved": False,
            "EnabledState": "Enabled",
            "EnabledState/Id": True,
            "ActiveState": "Active" if self.active else "Inactive",
            "ActiveState/Id": self.active,
            "ActiveState/TransitionTime": self.active_time,
            "AckedState": "Acknowledged" if self.acknowledged else "Unacknowledged",
            "AckedState/Id": self.acknowledged,
            "Quality": self.quality,
            "Quality/SourceTimestamp": self.quality_time,
            "LastSeverity": severity,
            "LastSeverity/SourceTimestamp": self._created,
            "Comment": self.comment,
            "Comment/SourceTimestamp": self.comment_time,
        }
        return {name: _variant(_FIELDS[name].data_type, value) for name, value in values.items()}

    def path_of(self, field: str) -> str:
        return f"{self.path}.{field.replace('/', '.')}"

    def add_to(self, space: Space) -> None:
        node = Declared(self.path, f"{self.kind.description} {self.kind.remedy}")
        space.add_node(node, ua.NodeClass.Object, ua.ObjectAttributes(), standard_id("AlarmConditionType"))
        space.refer(node_id(ROOT), "HasCondition", node_id(self.path))
        for method in (ACKNOWLEDGE, ADD_COMMENT, ENABLE, DISABLE):
            space.refer(node_id(self.path), "HasComponent", method, both_ways=False)
        for name, value in self.fields().items():
            field = _FIELDS[name]
            space.add_node(
                Declared(self.path_of(name), field.description),
                ua.NodeClass.Variable,
                variable_attributes(standard_id(field.data_type), value),
                standard_id(field.variable_type),
                reference="HasProperty" if field.variable_type == "PropertyType" else "HasComponent",
                standard_name=True,
            )
