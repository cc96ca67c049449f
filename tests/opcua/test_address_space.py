"""Reads every attribute of every node of ours, as a client, and holds them against the standard's rules."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from asyncua import Server, ua
from lxml import etree
from typer.testing import CliRunner

from controller.cli.main import app
from controller.health.figures import FIGURES
from controller.model.pages import pages
from controller.opcua.stack.address_space import LeanInternalServer
from tests.opcua.outside import NODE_DIR, require_node, run_node
from tests.opcua.plain import nid

Id, Class = ua.AttributeIds, ua.NodeClass
_ALL = {
    Id.NodeId,
    Id.NodeClass,
    Id.BrowseName,
    Id.DisplayName,
    Id.Description,
    Id.WriteMask,
    Id.UserWriteMask,
}
ATTRIBUTES = {
    Class.Object: _ALL | {Id.EventNotifier},
    Class.ObjectType: _ALL | {Id.IsAbstract},
    Class.DataType: _ALL | {Id.IsAbstract, Id.DataTypeDefinition},
    Class.Method: _ALL | {Id.Executable, Id.UserExecutable},
    Class.Variable: _ALL
    | {Id.Value, Id.DataType, Id.ValueRank, Id.ArrayDimensions, Id.AccessLevel, Id.UserAccessLevel}
    | {Id.MinimumSamplingInterval, Id.Historizing},
}
CARRIED_AS = {"UtcTime": "DateTime", "M3State": "Int32", "M3Outcome": "Int32"} | dict.fromkeys(
    ("Range", "EUInformation", "Argument"), "ExtensionObject"
)
ROOT = Path(__file__).parents[2]


def ours(served):
    return [each for each in list(served.deviator.server.iserver.aspace.keys()) if each.NamespaceIndex == 2]


def batches(items, size):
    return (items[start : start + size] for start in range(0, len(items), size))


async def read_all(m3, node_ids, space):
    """Every twentieth node is also asked for the attributes that it lacks."""
    wanted = [
        ua.ReadValueId(node_id, attribute)
        for count, node_id in enumerate(node_ids)
        for attribute in (space[node_id].attributes if count % 20 else Id)
    ]
    found = {node_id: {} for node_id in node_ids}
    for batch in batches(wanted, 2500):
        for item, data in zip(
            batch, await m3.uaclient.read(ua.ReadParameters(NodesToRead=batch)), strict=True
        ):
            if data.StatusCode.name != "BadAttributeIdInvalid":
                found[item.NodeId][item.AttributeId] = data
    return found


async def references_of(m3, node_ids):
    found = {}
    for batch in batches(node_ids, 200):
        wanted = [
            ua.BrowseDescription(
                each, ua.BrowseDirection.Both, ua.NodeId(ua.ObjectIds.References), True, 0, 63
            )
            for each in batch
        ]
        results = await m3.uaclient.browse(ua.BrowseParameters(NodesToBrowse=wanted))
        found |= {each: result.References for each, result in zip(batch, results, strict=True)}
    return found


def name_of(node_id):
    return node_id.Identifier if node_id.NamespaceIndex else ua.ObjectIdNames[node_id.Identifier]


def targets(references, kind, forward=True):
    return [r for r in references if name_of(r.ReferenceTypeId) == kind and r.IsForward == forward]


def children(references):
    return {
        r.BrowseName.Name: r for r in targets(references, "HasComponent") + targets(references, "HasProperty")
    }


def check_variable(path, values, data, references):
    array = values[Id.ValueRank] == 1
    assert (values[Id.ValueRank], values[Id.ArrayDimensions] or None) in ((-1, None), (1, [0]))
    assert values[Id.AccessLevel] & 1 and not values[Id.UserAccessLevel] & ~values[Id.AccessLevel]
    assert values[Id.Historizing] == bool(values[Id.AccessLevel] & 4)
    assert bool(values[Id.AccessLevel] & 2) <= path.startswith(("M3.Requests.", "M3.Configuration.Remote."))
    definition = name_of(targets(references, "HasTypeDefinition")[0].NodeId)
    assert (definition == "PropertyType") == bool(targets(references, "HasProperty", forward=False))
    type_name = name_of(values[Id.DataType])
    if path.startswith("M3.") and type_name == "Double" and not path.startswith(("M3.Requests", "M3.Config")):
        assert definition == "AnalogItemType" and children(references).keys() == {
            "EURange",
            "EngineeringUnits",
        }
    if not path.startswith("M3"):
        return  # A type's member has no value of its own.
    if data.StatusCode.is_bad():
        # A figure of wear has no value until a move has measured it.
        assert "IsSet" in children(references) or path in [figure.path for figure in FIGURES]
        return
    assert data.Value.VariantType.name == CARRIED_AS.get(type_name, type_name)
    assert isinstance(data.Value.Value, list) == array
    assert data.SourceTimestamp
    if type_name == "Range":
        assert data.Value.Value.Low < data.Value.Value.High


def check_place(node_id, values, references):
    """The NodeId spells the browse path, and the parent and the child agree."""
    parent_path, _, name = node_id.Identifier.rpartition(".")
    assert values[Id.NodeId] == node_id
    assert values[Id.BrowseName].Name == values[Id.DisplayName].Text == name
    if parent_path:
        assert children(references[nid(parent_path)])[name].NodeId == node_id
        assert nid(parent_path) in [r.NodeId for r in references[node_id] if not r.IsForward]
    has_type = values[Id.NodeClass] in (Class.Object, Class.Variable)
    assert len(targets(references[node_id], "HasTypeDefinition")) == has_type
    is_declaration = bool(parent_path) and not parent_path.startswith("M3")
    assert len(targets(references[node_id], "HasModellingRule")) == is_declaration


async def mandatory_members(m3, type_id):
    members = {}
    while type_id.NamespaceIndex or type_id.Identifier not in (
        ua.ObjectIds.BaseObjectType,
        ua.ObjectIds.BaseVariableType,
    ):
        references = (await references_of(m3, [type_id]))[type_id]
        declared = children(references)
        rules = await references_of(m3, [each.NodeId for each in declared.values()])
        for member in declared.values():
            if [name_of(r.NodeId) for r in targets(rules[member.NodeId], "HasModellingRule")] == [
                "ModellingRule_Mandatory"
            ]:
                members[member.BrowseName.to_string()] = member.NodeClass
        type_id = targets(references, "HasSubtype", forward=False)[0].NodeId
    return members


@pytest.mark.long
async def test_every_attribute_of_every_node_is_consistent(m3, served):
    await m3.until("M3.Configuration.Unsaved", [])
    node_ids = ours(served)
    attributes = await read_all(m3, node_ids, served.deviator.server.iserver.aspace)
    references = await references_of(m3, node_ids)
    mandatory = {}
    assert len(node_ids) > 2000
    for node_id in node_ids:
        found = attributes[node_id]
        values = {name: data.Value.Value for name, data in found.items()}
        try:
            assert found.keys() == ATTRIBUTES[values[Id.NodeClass]]
            assert all(data.StatusCode.is_good() for name, data in found.items() if name != Id.Value)
            assert values[Id.Description].Text and values[Id.WriteMask] == 0
            check_place(node_id, values, references)
            if values[Id.NodeClass] == Class.Variable:
                check_variable(node_id.Identifier, values, found[Id.Value], references[node_id])
            elif values[Id.NodeClass] == Class.Method:
                assert values[Id.Executable] and values[Id.UserExecutable]
                assert "OutputArguments" in children(references[node_id])
            for definition in targets(references[node_id], "HasTypeDefinition"):
                if definition.NodeId not in mandatory:
                    mandatory[definition.NodeId] = await mandatory_members(m3, definition.NodeId)
                has = {r.BrowseName.to_string(): r.NodeClass for r in children(references[node_id]).values()}
                assert mandatory[definition.NodeId].items() <= has.items()
        except AssertionError as error:
            error.add_note(node_id.Identifier)
            raise
    assert {"2:Angle", "2:MoveTo"} <= mandatory[nid("AxisType")].keys()
    assert "2:Current" in mandatory[nid("DriveType")] and "2:GoTo" in mandatory[nid("DeviatorType")]


@pytest.fixture(scope="module")
def nodeset(tmp_path_factory):
    path = tmp_path_factory.mktemp("nodeset") / "m3.xml"
    result = CliRunner().invoke(app, ["nodeset", str(path)])
    assert result.exit_code == 0, result.output
    return path


@pytest.mark.long
async def test_the_nodeset_imports_with_all_that_the_server_has(nodeset, m3, served):
    await m3.until("M3.Configuration.Unsaved", [])
    server = Server(LeanInternalServer())
    await server.init()
    assert set(await server.import_xml(str(nodeset))) == set(ours(served))
    for path in ("M3.Rotation.Angle.EURange", "M3.Tilt.Stage.EngineeringUnits", "M3State.EnumStrings"):
        assert await server.get_node(nid(path)).read_value() == await m3.read(path)
    outputs = await server.get_node(nid("M3.GetCommand.OutputArguments")).read_value()
    assert [(each.Name, name_of(each.DataType)) for each in outputs] == [
        ("Outcome", "M3Outcome"),
        ("Message", "String"),
    ]
    assert ElementTree.parse(nodeset).find("{*}Models/{*}Model").get("ModelUri") == "urn:m3-deviator"


@pytest.mark.long
def test_an_independent_stack_loads_the_nodeset(nodeset, tmp_path):
    assert run_node("load-nodeset.js", tmp_path, nodeset) == {
        "type": "DeviatorType",
        "range": [-2.7, 272.7],
        "unit": "°",
        "inputs": ["Rotation", "Tilt"],
        "states": ["Uninitialized", "Initializing", "Idle", "Moving", "Stopping", "Fault"],
    }


def test_the_nodeset_follows_the_standards_schema(nodeset):
    require_node()
    schema = NODE_DIR / "node_modules/node-opcua-nodesets/nodesets/UANodeSet.xsd"
    etree.XMLSchema(etree.parse(schema)).assertValid(etree.parse(nodeset))


def test_the_nodeset_does_not_overwrite_a_configuration(tmp_path):
    (config := tmp_path / "m3.toml").write_text("# mine\n")
    assert CliRunner().invoke(app, ["nodeset", str(config)]).exit_code == 2
    assert config.read_text() == "# mine\n"


@pytest.mark.parametrize("path", pages(), ids=str)
def test_the_reference_page_is_current(path):
    assert (ROOT / path).read_text(encoding="utf-8") == pages()[path], "run python -m controller.model.pages"


def test_the_model_is_light_enough_for_a_client():
    check = (
        "import sys, controller.model.pages, controller.model.triggers; sys.exit('asyncua' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", check], check=True)
