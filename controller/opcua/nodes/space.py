"""Adds declared nodes to asyncua's address space, and writes their values."""

from datetime import UTC, datetime
from typing import Any

from asyncua import Server, ua

from controller.model.nodes import Argument, Declared, Group, Method, Span, Variable
from controller.opcua.nodes.values import data_type_id, data_value, node_id, stamped, standard_id
from controller.opcua.stack.address_space import add_node, add_reference
from controller.opcua.stack.nodes import status
from controller.settings.units import Unit

_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
_NEVER_WRITTEN = object()


def _unit_information(unit: Unit) -> Any:
    unit_id: Any = int.from_bytes(unit.code.encode()) if unit.code else -1
    return ua.EUInformation(_UNECE, unit_id, ua.LocalizedText(unit.symbol), ua.LocalizedText(unit.name))


def _argument(argument: Argument) -> ua.Argument:
    return ua.Argument(
        Name=argument.name,
        DataType=data_type_id(argument.data_type),
        Description=ua.LocalizedText(argument.description),
    )


class Space:
    """It declares every attribute itself, since `Node.add_variable` guesses type and rank from a value."""

    def __init__(self, server: Server) -> None:
        self._nodes = server.iserver.aspace
        self._written: dict[str, object] = {}

    def add(self, node: Group | Variable | Method) -> None:
        if isinstance(node, Variable):
            self._add_variable(node)
        elif isinstance(node, Method):
            self._add_method(node)
        else:
            definition = node_id(node.object_type) if node.object_type else standard_id("BaseObjectType")
            self.add_node(node, ua.NodeClass.Object, ua.ObjectAttributes(), definition)

    def add_node(
        self,
        node: Declared,
        node_class: ua.NodeClass,
        attributes: Any,
        definition: ua.NodeId | None = None,
        *,
        reference: str = "HasComponent",
        parent: ua.NodeId | None = None,
        standard_name: bool = False,
    ) -> None:
        """`standard_name` is for a child that the standard defines, such as EURange."""
        own_id = node_id(node.path)
        attributes.DisplayName = ua.LocalizedText(node.name)
        attributes.Description = ua.LocalizedText(" ".join(node.description.split()))
        item = ua.AddNodesItem(
            ParentNodeId=parent or node_id(node.parent),
            ReferenceTypeId=standard_id(reference),
            RequestedNewNodeId=own_id,
            BrowseName=ua.QualifiedName(node.name, 0 if standard_name else own_id.NamespaceIndex),
            NodeClass=node_class,
            NodeAttributes=attributes,
            TypeDefinition=definition or ua.NodeId(),
        )
        add_node(self._nodes, item, datetime.now(UTC))

    def add_property(
        self, node: Declared, data_type: ua.NodeId, value: ua.Variant, standard_name: bool = True
    ) -> None:
        self.add_node(
            node,
            ua.NodeClass.Variable,
            variable_attributes(data_type, value, bool(value.is_array)),
            standard_id("PropertyType"),
            reference="HasProperty",
            standard_name=standard_name,
        )

    def refer(self, source: ua.NodeId, reference: str, target: ua.NodeId, both_ways: bool = True) -> None:
        add_reference(self._nodes, source, standard_id(reference), True, target)
        if both_ways:
            add_reference(self._nodes, target, standard_id(reference), False, source)

    def members(self, path: str) -> list[str]:
        """The paths of the nodes that were added right under this one."""
        targets = (ref.NodeId.Identifier for ref in self._nodes[node_id(path)].references if ref.IsForward)
        return [found for found in targets if isinstance(found, str) and found.rpartition(".")[0] == path]

    async def remove(self, path: str) -> None:
        """Remove a node with all under it. asyncua's own way searches the whole address space for each."""
        for member in self.members(path):
            await self.remove(member)
        gone = node_id(path)
        if value := self._nodes[gone].attributes.get(ua.AttributeIds.Value):
            await self.write_value(path, stamped(ua.Variant(), code=ua.StatusCodes.BadNodeIdUnknown))
            for handle in list(value.datachange_callbacks):
                self._nodes.delete_datachange_callback(handle)
        siblings = self._nodes[node_id(path.rpartition(".")[0])].references
        siblings[:] = [ref for ref in siblings if ref.NodeId != gone]
        del self._nodes[gone]

    async def write(self, variable: Variable, value: object, time: datetime | None = None) -> bool:
        """Write `value`, or Bad for None, unless the node has it already. Says whether it wrote."""
        if self._written.get(variable.path, _NEVER_WRITTEN) == value:
            return False
        await self.write_value(variable.path, data_value(variable, value, time))
        self._written[variable.path] = value
        return True

    async def write_value(self, path: str, value: ua.DataValue) -> None:
        """Raises on a wrong type, which `Server.write_attribute_value` drops in silence."""
        self._written.pop(path, None)
        (await self._nodes.write_attribute_value(node_id(path), ua.AttributeIds.Value, value)).check()

    async def write_span(self, variable: Variable, span: Span) -> None:
        path = f"{variable.path}.EURange"
        if self._written.get(path) != span:
            await self.write_value(path, stamped(ua.Variant(ua.Range(*span))))
            self._written[path] = span

    def read_value(self, path: str) -> ua.DataValue:
        return self._nodes.read_attribute_value(node_id(path), ua.AttributeIds.Value)

    def _add_variable(self, variable: Variable) -> None:
        attributes = variable_attributes(data_type_id(variable.data_type), ua.Variant(), variable.array)
        if variable.write_role:
            attributes.AccessLevel = attributes.UserAccessLevel = _READ | ua.AccessLevel.CurrentWrite.mask
        kind = (
            "AnalogItemType"
            if variable.span
            else "AnalogUnitType"
            if variable.unit
            else "BaseDataVariableType"
        )
        self.add_node(variable, ua.NodeClass.Variable, attributes, standard_id(kind))
        self._nodes[node_id(variable.path)].attributes[ua.AttributeIds.Value].value = _WAITING
        if variable.span:
            span = Declared(f"{variable.path}.EURange", "The range in normal operation.")
            self.add_property(span, standard_id("Range"), ua.Variant())
        if variable.unit:
            unit = Declared(f"{variable.path}.EngineeringUnits", "The unit.")
            self.add_property(
                unit, standard_id("EUInformation"), ua.Variant(_unit_information(variable.unit))
            )

    def _add_method(self, method: Method) -> None:
        self.add_node(method, ua.NodeClass.Method, ua.MethodAttributes())
        for side, arguments in (("Input", method.inputs), ("Output", method.outputs)):
            if arguments:
                node = Declared(f"{method.path}.{side}Arguments", f"The method's {side.lower()}s, in order.")
                value = ua.Variant([_argument(each) for each in arguments], ua.VariantType.ExtensionObject)
                self.add_property(node, standard_id("Argument"), value)


_READ = ua.AccessLevel.CurrentRead.mask
_WAITING = ua.DataValue(ua.Variant(), status(ua.StatusCodes.BadWaitingForInitialData))


def variable_attributes(data_type: ua.NodeId, value: ua.Variant, array: bool = False) -> Any:
    attributes: Any = ua.VariableAttributes(Value=value, DataType=data_type)
    attributes.ValueRank = ua.ValueRank.OneDimension if array else ua.ValueRank.Scalar
    attributes.ArrayDimensions = [0] if array else None
    return attributes
