"""An address space that is quick to build, and small: an attribute is made when it is first asked for.

asyncua makes five objects for each attribute of the standard's 6,000 nodes, which takes a second and 40 MB,
though clients read hardly any of them. It also searches all of a parent's references for each new child.
"""

import functools
import importlib.util
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import asyncua.server
from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData, ViewService
from asyncua.server.internal_server import InternalServer

from controller.opcua.stack.nodes import supertypes

_Id, _Type = ua.AttributeIds, ua.VariantType
_OF_EVERY_NODE = {_Id.NodeId: _Type.NodeId, _Id.BrowseName: _Type.QualifiedName, _Id.NodeClass: _Type.Int32}
_TYPES = _OF_EVERY_NODE | {
    _Id[name]: variant_type
    for variant_type, names in {
        _Type.Boolean: "ContainsNoLoops Executable Historizing IsAbstract Symmetric UserExecutable",
        _Type.Byte: "AccessLevel EventNotifier UserAccessLevel",
        _Type.Double: "MinimumSamplingInterval",
        _Type.ExtensionObject: "DataTypeDefinition",
        _Type.Int32: "ValueRank",
        _Type.LocalizedText: "Description DisplayName InverseName",
        _Type.NodeId: "DataType",
        _Type.UInt32: "ArrayDimensions UserWriteMask WriteMask",
        None: "Value",
    }.items()
    for name in names.split()
}
_HAS_TYPE_DEFINITION = ua.NodeId(ua.ObjectIds.HasTypeDefinition)
_GENERATED = Path(asyncua.server.__file__).with_name("standard_address_space")


class LeanViewService(ViewService):
    def _suitable_reftype(self, ref1: ua.NodeId, ref2: ua.NodeId, subtypes: bool) -> bool:
        # Upwards from the reference's type: asyncua walks the whole tree of types for each reference.
        return ref1.is_null() or ref1 == ref2 or (subtypes and ref1 in supertypes(self._aspace, ref2))


class LeanInternalServer(InternalServer):
    def __init__(self) -> None:
        super().__init__()
        self.view_service = LeanViewService(self.aspace)

    async def load_standard_address_space(self, shelf_file: object = None) -> None:
        declared = _StandardDeclarations()
        for item in declared.nodes:
            self.aspace[item.RequestedNewNodeId] = _Node(item, None)
        # By number, which is quicker to look up. Most references are declared twice.
        nodes = {
            item.RequestedNewNodeId.Identifier: self.aspace[item.RequestedNewNodeId]
            for item in declared.nodes
        }
        for source, kind, forward, target in declared.references:
            nodes[source].references.append(nodes[target].as_target(nodes[kind].nodeid, forward))


def add_node(space: AddressSpace, item: ua.AddNodesItem, time: datetime) -> None:
    """As the service AddNodes does, on a `LeanInternalServer`. `time` stamps a variable's first value."""
    if item.RequestedNewNodeId in space:
        raise ValueError(f"{item.RequestedNewNodeId} exists already")
    space[item.RequestedNewNodeId] = _Node(item, time)
    for reference in _implied_references(item):
        add_reference(space, *reference)


def add_reference(
    space: AddressSpace, source: ua.NodeId, kind: ua.NodeId, forward: bool, target: ua.NodeId
) -> None:
    """In one direction."""
    space[source].references.append(space[target].as_target(kind, forward))


def _implied_references(item: ua.AddNodesItem) -> Iterator[tuple[ua.NodeId, ua.NodeId, bool, ua.NodeId]]:
    if item.ParentNodeId.Identifier:
        yield item.ParentNodeId, item.ReferenceTypeId, True, item.RequestedNewNodeId
        yield item.RequestedNewNodeId, item.ReferenceTypeId, False, item.ParentNodeId
    if item.TypeDefinition.Identifier:
        yield item.RequestedNewNodeId, _HAS_TYPE_DEFINITION, True, item.TypeDefinition


class _Node(NodeData):
    def __init__(self, item: ua.AddNodesItem, time: datetime | None) -> None:
        super().__init__(item.RequestedNewNodeId)
        self.attributes = _Attributes(item, time)
        self._item = item

    def as_target(self, kind: ua.NodeId, forward: bool) -> ua.ReferenceDescription:
        item = self._item
        names = item.BrowseName, item.NodeAttributes.DisplayName
        return ua.ReferenceDescription(
            kind, forward, self.nodeid, *names, item.NodeClass, item.TypeDefinition
        )


class _Attributes(Mapping[ua.AttributeIds, AttributeValue]):
    __slots__ = ("_ids", "_item", "_made", "_time")

    def __init__(self, item: ua.AddNodesItem, time: datetime | None) -> None:
        self._item, self._time = item, time
        self._ids = _attribute_ids(item.NodeAttributes.SpecifiedAttributes)
        self._made: dict[ua.AttributeIds, AttributeValue] = {}

    def __contains__(self, attribute_id: object) -> bool:
        return attribute_id in self._ids

    def __iter__(self) -> Iterator[ua.AttributeIds]:
        return iter(self._ids)

    def __len__(self) -> int:
        return len(self._ids)

    def __getitem__(self, attribute_id: ua.AttributeIds) -> AttributeValue:
        if attribute_id not in self._made:
            if attribute_id not in self._ids:
                raise KeyError(attribute_id)
            self._made[attribute_id] = AttributeValue(self._first_value(_Id(attribute_id)))
        return self._made[attribute_id]

    def _first_value(self, attribute_id: ua.AttributeIds) -> ua.DataValue:
        item = self._item
        if attribute_id == _Id.NodeId:
            value = item.RequestedNewNodeId
        else:
            value = getattr(
                item if attribute_id in _OF_EVERY_NODE else item.NodeAttributes, attribute_id.name
            )
        if attribute_id == _Id.DataTypeDefinition and not isinstance(value, ua.DataTypeDefinition):
            return ua.DataValue(ua.Variant())
        variant = ua.Variant(value, _TYPES[attribute_id], is_array=attribute_id == _Id.ArrayDimensions)
        time = self._time if attribute_id == _Id.Value else None
        return ua.DataValue(variant, SourceTimestamp=time, ServerTimestamp=time)


@functools.cache
def _attribute_ids(mask: int) -> frozenset[ua.AttributeIds]:
    return frozenset(
        each for each in _TYPES if each in _OF_EVERY_NODE or mask & ua.NodeAttributesMask[each.name]
    )


class _StandardDeclarations:
    """What asyncua's generated code would add to a server."""

    def __init__(self) -> None:
        self.nodes: list[ua.AddNodesItem] = []
        self.references: dict[tuple[int, int, bool, int], None] = {}
        """Source, type, whether forward, and target. A dictionary keeps each once, and in order."""
        # The code makes 81,000 ids for 6,000 nodes, and repeats most names.
        shared = {
            name: functools.cache(getattr(ua, name))
            for name in ("NumericNodeId", "QualifiedName", "LocalizedText")
        }
        for number in range(1, 1 + len(list(_GENERATED.glob("*_services_*.py")))):
            self._run_part(number, shared)

    def add_nodes(self, items: list[ua.AddNodesItem]) -> None:
        self.nodes += items
        for item in items:
            for source, kind, forward, target in _implied_references(item):
                self.references[source.Identifier, kind.Identifier, forward, target.Identifier] = None

    def add_references(self, items: list[ua.AddReferencesItem]) -> None:
        for item in items:
            source, kind, target = item.SourceNodeId, item.ReferenceTypeId, item.TargetNodeId
            self.references[source.Identifier, kind.Identifier, item.IsForward, target.Identifier] = None

    def _run_part(self, number: int, shared: dict[str, Any]) -> None:
        """A private copy of the module: an import would keep the parts' 12 MB of code for good."""
        path = _GENERATED / f"standard_address_space_services_{number}.py"
        spec = importlib.util.spec_from_file_location(path.stem, path)
        assert spec and spec.loader
        part = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(part)
        vars(part).update(shared)
        getattr(part, f"create_standard_address_space_Services_{number}")(self)
        vars(part).clear()
