"""The model as a NodeSet2 file, for tools that are set up away from the server."""

import logging
from xml.etree import ElementTree

from asyncua import Server, ua
from asyncua.common.xmlexporter import XmlExporter

from controller.model.configuration import Copy
from controller.model.nodes import NAMESPACE
from controller.model.variables import VERSION
from controller.opcua.nodes.key_nodes import KeyNodes
from controller.opcua.nodes.layout import build, write_spans
from controller.opcua.nodes.values import NAMESPACE_INDEX
from controller.opcua.stack.address_space import LeanInternalServer
from controller.settings.keys import flatten
from controller.settings.schema import Settings

_STANDARD = {
    "ModelUri": "http://opcfoundation.org/UA/",
    "Version": "1.04.7",
    "PublicationDate": "2020-07-15T00:00:00Z",
}
# The exporter names a structure by its data type, where the standard asks for its XML encoding.
_XML_ENCODINGS = {
    f"i={getattr(ua.ObjectIds, name)}": f"i={getattr(ua.ObjectIds, f'{name}_Encoding_DefaultXml')}"
    for name in ("Argument", "EUInformation", "Range")
}


async def nodeset_xml(settings: Settings) -> str:
    """The settings give the ranges and the positions. No server is started."""
    server = Server(LeanInternalServer())
    await server.init()
    space = await build(server)
    await write_spans(space, settings)
    for copy in Copy:
        await KeyNodes(space, copy).show(flatten(settings))
    logging.getLogger(XmlExporter.__module__).setLevel(logging.ERROR)  # It warns of every export with values.
    # Without values, the ranges, units and method arguments would be empty.
    exporter = XmlExporter(server, export_values=True)
    ours = [found for found in server.iserver.aspace.keys() if found.NamespaceIndex == NAMESPACE_INDEX]  # noqa: SIM118
    await exporter.build_etree([server.get_node(found) for found in ours])
    root = exporter.etree.getroot()
    assert root is not None
    _complete(root)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _complete(root: ElementTree.Element) -> None:
    models = ElementTree.Element("Models")
    model = ElementTree.SubElement(models, "Model", ModelUri=NAMESPACE, Version=VERSION)
    ElementTree.SubElement(model, "RequiredModel", _STANDARD)
    root.insert(1, models)
    for type_id in root.iter("uax:TypeId"):
        type_id[0].text = _XML_ENCODINGS[type_id[0].text or ""]
    for variable in root.iter("UAVariable"):
        # A condition's values are those of the moment: times, and an event's id.
        if ";s=M3.Alarms." in variable.attrib["NodeId"] and (value := variable.find("Value")) is not None:
            variable.remove(value)
