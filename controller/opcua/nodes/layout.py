"""Builds the model's types and nodes on a server, with nothing behind them yet."""

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum

from asyncua import Server, ua

from controller.mechanism.api.alarms import ALARMS
from controller.model.configuration import SUMMARY
from controller.model.events import EVENT_TYPES, EventType
from controller.model.methods import METHODS
from controller.model.nodes import NAMESPACE, ROOT, Declared, Group, Method, Variable, enum_labels, type_name
from controller.model.triggers import REQUESTS
from controller.model.variables import ENUMERATIONS, MACHINE, OBJECT_TYPES, VARIABLES
from controller.opcua.nodes.condition import Condition
from controller.opcua.nodes.space import Space
from controller.opcua.nodes.values import NAMESPACE_INDEX, data_type_id, node_id, standard_id
from controller.settings.schema import Settings

_TYPED: tuple[Group | Variable | Method, ...] = (*MACHINE, *METHODS.values())


async def build(server: Server) -> Space:
    """All but the configurations' keys, which follow the positions."""
    if await server.register_namespace(NAMESPACE) != NAMESPACE_INDEX:
        raise RuntimeError(f"{NAMESPACE} must be the first namespace that is registered")
    space = Space(server)
    for enumeration in ENUMERATIONS:
        _add_enumeration(space, enumeration)
    for event_type in EVENT_TYPES:
        _add_event_type(space, event_type)
    for name, description in OBJECT_TYPES.items():
        _add_type(space, Declared(name, description), "BaseObjectType")
    for name in OBJECT_TYPES:
        for member in type_members(name):
            space.add(member)
        _make_mandatory(space, name)
    _add_instance(space)
    return space


async def write_spans(space: Space, settings: Settings) -> None:
    for variable in VARIABLES.values():
        if span := variable.span_for(settings):
            await space.write_span(variable, span)


def type_members(object_type: str) -> Iterator[Group | Variable | Method]:
    """What all instances of a type have, under the type's name. A unit that they differ in is left open."""
    instances = [node.path for node in MACHINE if isinstance(node, Group) and node.object_type == object_type]
    by_path = {node.path: node for node in _TYPED}
    for node in _TYPED:
        if not node.path.startswith(f"{instances[0]}."):
            continue
        rest = node.path.removeprefix(instances[0])
        twins = [by_path.get(instance + rest) for instance in instances]
        if all(twins):
            member = replace(node, path=object_type + rest)
            if isinstance(member, Variable) and len({getattr(twin, "unit", None) for twin in twins}) > 1:
                member = replace(member, unit=None)
            yield member


def _add_instance(space: Space) -> None:
    root, *members = _TYPED
    space.add_node(
        root,
        ua.NodeClass.Object,
        ua.ObjectAttributes(EventNotifier=1 << ua.EventNotifier.SubscribeToEvents),
        node_id("DeviatorType"),
        reference="Organizes",
        parent=standard_id("ObjectsFolder"),
    )
    space.refer(standard_id("Server"), "HasNotifier", node_id(ROOT))
    for node in (*members, *REQUESTS, *SUMMARY):
        space.add(node)
    for kind in ALARMS.values():
        Condition(kind).add_to(space)


def _add_type(space: Space, node: Declared, base: str) -> None:
    attributes = ua.ObjectTypeAttributes(IsAbstract=False)
    space.add_node(
        node, ua.NodeClass.ObjectType, attributes, reference="HasSubtype", parent=standard_id(base)
    )


def _add_event_type(space: Space, event_type: EventType) -> None:
    _add_type(space, Declared(event_type.name, event_type.description), event_type.base)
    for field in event_type.fields:
        node = Declared(f"{event_type.name}.{field.name}", field.description)
        space.add_property(node, data_type_id(field.data_type), ua.Variant(), standard_name=False)
    _make_mandatory(space, event_type.name)


def _add_enumeration(space: Space, enumeration: type[IntEnum]) -> None:
    name, labels = type_name(enumeration), enum_labels(enumeration)
    fields = [
        ua.EnumField(member, ua.LocalizedText(label), Name=label)
        for member, label in zip(enumeration, labels, strict=True)
    ]
    attributes = ua.DataTypeAttributes(IsAbstract=False)
    attributes.DataTypeDefinition = ua.EnumDefinition(fields)
    node = Declared(name, f"One of {', '.join(labels)}, counted from 0.")
    space.add_node(
        node, ua.NodeClass.DataType, attributes, reference="HasSubtype", parent=standard_id("Enumeration")
    )
    texts = ua.Variant([ua.LocalizedText(label) for label in labels], ua.VariantType.LocalizedText)
    space.add_property(
        Declared(f"{name}.EnumStrings", "The values' names."), standard_id("LocalizedText"), texts
    )


def _make_mandatory(space: Space, path: str) -> None:
    for member in space.members(path):
        space.refer(
            node_id(member), "HasModellingRule", standard_id("ModellingRule_Mandatory"), both_ways=False
        )
        _make_mandatory(space, member)
