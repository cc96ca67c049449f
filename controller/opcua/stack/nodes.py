"""Direct look-ups in asyncua's address space, and status codes in short."""

from collections.abc import Collection, Iterator
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace


def status(code: int = ua.StatusCodes.Good) -> ua.StatusCode:
    return ua.StatusCode(code)


def standard(identifier: int) -> ua.NodeId:
    """A node of the standard namespace, from `ua.ObjectIds`."""
    return ua.NodeId(identifier)


def content(value: ua.DataValue) -> Any:
    return None if value.Value is None else value.Value.Value


def attribute(space: AddressSpace, node_id: ua.NodeId, attribute_id: ua.AttributeIds) -> Any:
    """The plain value of an attribute; None if there is none."""
    return content(space.read_attribute_value(node_id, attribute_id))


def references(
    space: AddressSpace, node_id: ua.NodeId, kinds: Collection[int], *, forward: bool = True
) -> Iterator[ua.ReferenceDescription]:
    """The node's references of the given standard types."""
    node = space.get(node_id)
    for reference in node.references if node else ():
        kind = reference.ReferenceTypeId
        if reference.IsForward == forward and kind.NamespaceIndex == 0 and kind.Identifier in kinds:
            yield reference


def ancestors(space: AddressSpace, node_id: ua.NodeId, kinds: Collection[int]) -> list[ua.NodeId]:
    """The node and all that lead to it by those references, nearest first."""
    found = [node_id]
    for each in found:
        found.extend(r.NodeId for r in references(space, each, kinds, forward=False) if r.NodeId not in found)
    return found


def supertypes(space: AddressSpace, type_id: ua.NodeId) -> list[ua.NodeId]:
    """The type itself, then its parent, and so on."""
    return ancestors(space, type_id, [ua.ObjectIds.HasSubtype])


def property_value(space: AddressSpace, node_id: ua.NodeId, name: str) -> Any:
    for reference in references(space, node_id, [ua.ObjectIds.HasProperty]):
        if reference.BrowseName.Name == name:
            return attribute(space, reference.NodeId, ua.AttributeIds.Value)
    return None
