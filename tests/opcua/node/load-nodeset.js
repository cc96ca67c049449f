// Loads a NodeSet2 file, and writes some of what it holds to result.json.
const fs = require("node:fs");
const { AddressSpace, generateAddressSpace, nodesets } = require("node-opcua");

async function main() {
  const space = AddressSpace.create();
  await generateAddressSpace(space, [nodesets.standard, process.argv[2]]);
  const index = space.getNamespaceIndex("urn:m3-deviator");
  const find = (path) => space.findNode(`ns=${index};s=${path}`);
  const value = (path) => find(path).readValue().value.value;
  const range = value("M3.Rotation.Angle.EURange");
  const result = {
    type: find("M3").typeDefinitionObj.browseName.name,
    range: [range.low, range.high],
    unit: value("M3.Rotation.Angle.EngineeringUnits").displayName.text,
    inputs: find("M3.MoveTo").getInputArguments().map((argument) => argument.name),
    states: find("M3State").getEnumDefinition().fields.map((field) => field.name),
  };
  fs.writeFileSync("result.json", JSON.stringify(result));
  space.dispose();
}

main();
