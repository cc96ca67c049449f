// A night's work as a SCADA system would do it. What it saw goes to result.json, for the test to judge.
// Its arguments are the command that runs m3, which finds the controller's folder in M3_STATE_DIR.
const { execFileSync } = require("node:child_process");
const fs = require("node:fs");
const net = require("node:net");
const path = require("node:path");
const { setTimeout: sleep } = require("node:timers/promises");
const ua = require("node-opcua");

const RUNNING = 1;
const DONE = 2;
const id = (name) => `ns=2;s=${name}`;
const text = (value) => ({ dataType: "String", value });
const runM3 = (...words) => execFileSync(process.argv[2], [...process.argv.slice(3), ...words]);

async function until(what, condition) {
  for (let tries = 0; tries < 6000; tries++) {
    const found = await condition();
    if (found) return found;
    await sleep(20);
  }
  throw new Error(`gave up waiting for ${what}`);
}

// A relay on loopback, so that the connection can be cut without a goodbye.
async function cable(url) {
  const sockets = new Set();
  const relay = net.createServer((near) => {
    const far = net.connect(Number(new URL(url).port), "127.0.0.1");
    for (const [from, to] of [[near, far], [far, near]]) {
      sockets.add(from);
      from.on("error", () => {}).on("close", () => to.destroy()).pipe(to);
    }
  });
  await new Promise((listening) => relay.listen(0, "127.0.0.1", listening));
  return { url: `opc.tcp://127.0.0.1:${relay.address().port}`, cut: () => sockets.forEach((s) => s.destroy()) };
}

class Deviator {
  constructor(session, subscription) {
    Object.assign(this, { session, subscription });
  }

  async read(name) {
    return (await this.session.read({ nodeId: id(name) })).value.value;
  }

  async write(name, value) {
    const status = await this.session.write({ nodeId: id(name), attributeId: ua.AttributeIds.Value, value: { value } });
    if (!status.isGood()) throw new Error(`${name}: ${status}`);
  }

  async call(name, ...inputArguments) {
    const result = await this.session.call({ objectId: id("M3"), methodId: id(`M3.${name}`), inputArguments });
    if (!result.statusCode.isGood()) throw new Error(`${name}: ${result.statusCode}`);
    return result.outputArguments.map((output) => output.value);
  }

  async finish([accepted, commandId, reason]) {
    if (!accepted) throw new Error(reason);
    await until(`command ${commandId}`, async () => {
      const [outcome, message] = await this.call("GetCommand", { dataType: "UInt32", value: commandId });
      if (outcome !== RUNNING && outcome !== DONE) throw new Error(message);
      return outcome === DONE;
    });
  }

  // Returns a list that grows.
  async monitor(name, attributeId, filter, convert) {
    const seen = [];
    const item = ua.ClientMonitoredItem.create(
      this.subscription,
      { nodeId: id(name), attributeId },
      { samplingInterval: 0, queueSize: 100, filter },
      ua.TimestampsToReturn.Both,
    );
    item.on("changed", (change) => seen.push(convert(change)));
    await new Promise((resolve, reject) => item.on("initialized", resolve).on("err", reject));
    return seen;
  }

  values(name, filter = null) {
    return this.monitor(name, ua.AttributeIds.Value, filter, (data) => data.value.value);
  }
}

async function changeFocus(m3, result) {
  await m3.finish(await m3.call("Initialize"));
  await m3.finish(await m3.call("GoTo", text("nasmyth_a")));
  const filter = new ua.DataChangeFilter({
    trigger: ua.DataChangeTrigger.StatusValue,
    deadbandType: ua.DeadbandType.Absolute,
    deadbandValue: 2,
  });
  const angles = await m3.values("M3.Rotation.Angle", filter);
  await m3.finish(await m3.call("GoTo", text("folded_front")));
  result.byMethod = await m3.read("M3.Focus");
  await until("the last angle", () => angles.at(-1) >= 18);
  result.deadbandAngles = [...angles];

  await m3.write("M3.Requests.GoTo.Name", text("nasmyth_a"));
  await m3.write("M3.Requests.GoTo.Trigger", { dataType: "Boolean", value: true });
  const reply = ["Accepted", "CommandId", "Reason"].map((name) => m3.read(`M3.Requests.GoTo.Result.${name}`));
  await m3.finish(await Promise.all(reply));
  result.byTrigger = await m3.read("M3.Focus");
}

async function handleAnAlarm(m3, result) {
  const fields = ["EventId", "EventType", "ConditionId", "ConditionName", "Severity", "ActiveState.Id"];
  fields.push("AckedState.Id", "Comment", "ClientUserId");
  const filter = ua.constructEventFilter(fields, ua.ofType("ConditionType"));
  const events = await m3.monitor("M3", ua.AttributeIds.EventNotifier, filter, (values) =>
    Object.fromEntries(fields.map((field, index) => [field, values[index].value])),
  );
  const hot = (acked) => events.find((e) => e.ConditionName === "DriveOverTemperature" && e["AckedState.Id"] === acked);

  runM3("sim", "fault", "pos.over_temperature");
  const raised = await until("the alarm", () => hot(false));
  const [name, severity] = [raised.ConditionName, raised.Severity];
  result.raised = { name, severity, active: raised["ActiveState.Id"], acked: raised["AckedState.Id"] };

  events.length = 0;
  await ua.callConditionRefresh(m3.session, m3.subscription.subscriptionId);
  await until("the refresh's end", () => events.some((event) => event.EventType.value === 2788));
  result.refreshed = events.map((event) => event.ConditionName ?? `i=${event.EventType.value}`);

  const status = await m3.session.acknowledgeCondition(raised.ConditionId, raised.EventId, "closing the dome");
  const acked = await until("the acknowledgement", () => hot(true));
  result.acknowledged = [status.name, acked.Comment.text, acked.ClientUserId];
}

async function historyPages(m3, startTime, endTime, numValuesPerNode) {
  const pages = [];
  let continuationPoint;
  do {
    const details = { startTime, endTime, numValuesPerNode, isReadModified: false, returnBounds: false };
    const request = new ua.HistoryReadRequest({
      historyReadDetails: new ua.ReadRawModifiedDetails(details),
      nodesToRead: [{ nodeId: id("M3.Rotation.Angle"), continuationPoint }],
      timestampsToReturn: ua.TimestampsToReturn.Both,
    });
    const [page] = (await m3.session.historyRead(request)).results;
    if (!page.statusCode.isGood()) throw new Error(`history: ${page.statusCode}`);
    pages.push(page.historyData.dataValues.map((data) => [data.sourceTimestamp, data.value.value]));
    continuationPoint = page.continuationPoint;
  } while (continuationPoint?.length);
  return pages;
}

async function surviveACut(m3, client, link, result) {
  const reasons = await m3.values("M3.LockReason");
  let reconnected = false;
  client.on("connection_reestablished", () => (reconnected = true));
  link.cut();
  await until("the reconnection", () => reconnected && !client.isReconnecting);
  await m3.call("Lock", text("after the cut"));
  await until("data after the cut", () => reasons.at(-1) === "after the cut");
  result.afterCut = { reconnected, lockReason: reasons.at(-1) };
}

async function main() {
  const client = ua.OPCUAClient.create({
    applicationName: "night",
    securityMode: ua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: ua.SecurityPolicy.Basic256Sha256,
    clientCertificateManager: new ua.OPCUACertificateManager({
      rootFolder: path.resolve("pki"),
      automaticallyAcceptUnknownCertificate: true,
    }),
    connectionStrategy: { maxRetry: 5, initialDelay: 100, maxDelay: 1000 },
  });
  await client.clientCertificateManager.initialize();
  await client.createDefaultCertificate();
  runM3("cert", "trust", client.certificateFile);

  const start = new Date();
  const link = await cable(process.env.M3_URL);
  await client.connect(link.url);
  const login = { type: ua.UserTokenType.UserName, userName: process.env.M3_USER, password: process.env.M3_PASSWORD };
  const session = await client.createSession(login);
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 50,
    requestedMaxKeepAliveCount: 20,
    requestedLifetimeCount: 6000,
    publishingEnabled: true,
  });
  const m3 = new Deviator(session, subscription);
  const mode = ua.MessageSecurityMode[client.endpoint.securityMode];
  const result = { session: [mode, await m3.read("M3.Session.User"), await m3.read("M3.Session.Role")] };

  await changeFocus(m3, result);
  const end = new Date();
  await handleAnAlarm(m3, result);
  result.pages = await historyPages(m3, start, end, 5);
  result.wholeHistory = (await historyPages(m3, start, end, 0)).flat();
  await surviveACut(m3, client, link, result);
  await session.close();
  await client.disconnect();
  return result;
}

main().then((result) => {
  fs.writeFileSync("result.json", JSON.stringify(result));
  process.exit(0);
});
