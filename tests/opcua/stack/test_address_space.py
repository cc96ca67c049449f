"""The lean address space must hold just what asyncua's own does."""

from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.server.internal_server import InternalServer

from controller.opcua.stack.address_space import LeanInternalServer, add_node


def contents(node):
    references = sorted(node.references, key=lambda r: (r.ReferenceTypeId.Identifier, r.NodeId.Identifier))
    return {name: each.value for name, each in node.attributes.items()}, references


def variable():
    return ua.AddNodesItem(
        ua.NodeId(ua.ObjectIds.ObjectsFolder),
        ua.NodeId(ua.ObjectIds.HasComponent),
        ua.NodeId(99_999, 2),
        ua.QualifiedName("Angle", 2),
        ua.NodeClass.Variable,
        ua.VariableAttributes(
            DisplayName=ua.LocalizedText("Angle"), Value=ua.Variant([1.5]), ArrayDimensions=[0]
        ),
        ua.NodeId(ua.ObjectIds.AnalogItemType),
    )


async def test_every_node_has_the_attributes_and_references_that_asyncua_gives_it():
    lean, stock = LeanInternalServer(), InternalServer()
    await lean.load_standard_address_space()
    await stock.load_standard_address_space()
    stock.node_mgt_service.add_nodes([variable()])
    value = stock.aspace.read_attribute_value(variable().RequestedNewNodeId, ua.AttributeIds.Value)
    value.ServerTimestamp = value.SourceTimestamp
    add_node(lean.aspace, variable(), value.SourceTimestamp)

    nodes = stock.aspace.keys()
    assert lean.aspace.keys() == nodes and len(nodes) > 6000
    assert [each for each in nodes if contents(lean.aspace[each]) != contents(stock.aspace[each])] == []
    with pytest.raises(ValueError, match="exists already"):
        add_node(lean.aspace, variable(), datetime.now(UTC))
