import asyncio
import math
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from controller.mechanism.api import commands
from controller.mechanism.api.commands import CommandRecord, Outcome
from controller.mechanism.api.snapshot import State
from controller.model.methods import METHODS
from controller.runtime.link.messages import Unanswered
from controller.settings.files.text import MAX_BYTES
from tests.opcua.plain import Inbox, Plain, nid
from tests.opcua.scripted import Served
from tests.runtime.waiting import until

CALLS = [
    ("M3.Initialize", {}, commands.Initialize()),
    ("M3.InitializeFull", {}, commands.Initialize(full=True)),
    ("M3.GoTo", {"Name": "Nasmyth B"}, commands.GoTo("Nasmyth B")),
    ("M3.MoveTo", {"Rotation": 10.0, "Tilt": 20.0}, commands.MoveTo(rotation_deg=10.0, tilt_deg=20.0)),
    ("M3.Rotation.MoveTo", {"Angle": 10.0}, commands.MoveTo(rotation_deg=10.0)),
    ("M3.Tilt.MoveTo", {"Angle": 20.0}, commands.MoveTo(tilt_deg=20.0)),
    ("M3.Calibrate", {}, commands.Calibrate()),
    ("M3.Stop", {}, commands.Stop()),
    ("M3.Reset", {}, commands.Reset()),
    ("M3.Lock", {"Reason": "exposure"}, commands.Lock("exposure")),
    ("M3.Unlock", {}, commands.Unlock()),
    ("M3.SetManual", {"On": True}, commands.SetManual(True)),
    ("M3.Jog", {"Motor": "abl", "Distance": -0.5}, commands.Jog("abl", -0.5)),
    ("M3.Teach", {"Name": "lab"}, commands.Teach("lab")),
    ("M3.Recover", {}, commands.Recover()),
    ("M3.RecoverTo", {"Name": "lab"}, commands.GoTo("lab", recover=True)),
    ("M3.EndDoubt", {"Axis": "tilt", "Reason": "seen on sky"}, commands.EndDoubt("tilt", "seen on sky")),
    ("M3.TakeOutOfService", {"Part": "scale", "Reason": "dead"}, commands.TakeOutOfService("scale", "dead")),
    ("M3.ReturnToService", {"Part": "scale"}, commands.ReturnToService("scale")),
]
AUDIT = nid("CommandAuditEventType")


async def test_method_and_trigger_send_the_same_command(m3, scan):
    for path, arguments, command in CALLS:
        accepted, first_id, _ = await m3.call(path, *arguments.values())
        request = METHODS[path].request_path
        for name, value in arguments.items():
            await m3.write(f"{request}.{name}", value)
        await m3.write(f"{request}.Trigger", True)
        assert scan.received == [command, command]
        assert accepted and await m3.read(f"{request}.Result.Accepted")
        assert await m3.read(f"{request}.Result.CommandId") == first_id + 1
        assert await m3.read(f"{request}.Trigger") is False
        scan.received.clear()


async def test_the_variables_show_a_command_when_its_call_returns(m3, scan):
    nodes = [m3.node(path) for path in ("M3.Command.Id", "M3.Command.Outcome", "M3.InPosition")]
    for _ in range(5):
        _, command_id, _ = await m3.call("M3.GoTo", "nasmyth_a")
        assert await m3.read_values(nodes) == [command_id, Outcome.RUNNING, False]
        scan.end(CommandRecord(command_id, "GoTo", Outcome.DONE))
        scan.show(in_position=True)
        await m3.until("M3.InPosition", True)


async def test_a_refusal_has_its_reason_and_no_id(m3, scan):
    scan.refusal = "initialize first"
    assert await m3.call("M3.GoTo", "nasmyth_a") == [False, 0, "initialize first"]


async def test_a_command_stays_readable_after_others(m3, scan):
    _, move, _ = await m3.call("M3.GoTo", "nasmyth_a")
    _, stop, _ = await m3.call("M3.Stop")
    assert await m3.call("M3.GetCommand", stop) == [Outcome.RUNNING, ""]
    scan.end(CommandRecord(move, "GoTo", Outcome.ABORTED, "stopped", 0.4, 0.0, 12.5))
    await m3.call("M3.Reset")
    assert await m3.call("M3.GetCommand", move) == [Outcome.ABORTED, "stopped"]
    assert await m3.call("M3.GetCommandDetails", move) == ["GoTo", Outcome.ABORTED, "stopped", 0.4, 0.0, 12.5]
    outcome, message = await m3.call("M3.GetCommand", 4_000_000_000)
    assert outcome == Outcome.NONE and "last 1,000" in message


async def test_joined_moves_each_show_progress_and_each_end_in_the_audit_trail(m3, scan):
    async with m3.events(AUDIT) as events:
        _, first, _ = await m3.call("M3.RecoverTo", "nasmyth_a")
        scan.time_s = 30.0
        _, second, _ = await m3.call("M3.GoTo", "nasmyth_a")
        scan.show(command=CommandRecord(second, "GoTo", Outcome.RUNNING, "travelling", 0.0, 10.0, 0.0))
        await m3.until("M3.Command.RemainingTime", 10.0)
        details = await m3.call("M3.GetCommandDetails", first)
        assert details == ["GoTo", Outcome.RUNNING, "travelling", 0.75, 10.0, 30.0]
        for number in (first, second):
            scan.end(CommandRecord(number, "GoTo", Outcome.DONE, "arrived"))
        trail = [await events.next() for _ in range(4)]
    assert [(each.CommandName, each.CommandId, each.Outcome) for each in trail[2:]] == [
        ("RecoverTo", first, "done"),
        ("GoTo", second, "done"),
    ]
    assert await m3.call("M3.GetCommand", first) == [Outcome.DONE, "arrived"]


async def test_the_last_thousand_outcomes_and_the_history_outlast_the_server(tmp_path):
    start = datetime.now(UTC)
    with Served(tmp_path) as first:
        async with Plain(first.url) as m3:
            await m3.call("M3.Lock", "before")
    first.scan.records[:] = [CommandRecord(n, "GoTo", Outcome.DONE, str(n)) for n in range(1, 1001)]
    first.scan.show(command=CommandRecord(1001, "GoTo", Outcome.RUNNING))
    with Served(tmp_path, first.scan) as second:
        async with Plain(second.url) as m3:
            second.scan.end(CommandRecord(1001, "GoTo", Outcome.FAILED, "jammed"))
            await m3.until("M3.Command.Outcome", Outcome.FAILED)
            assert await m3.call("M3.GetCommand", 2) == [Outcome.DONE, "2"]
            assert (await m3.call("M3.GetCommand", 1))[0] == Outcome.NONE
            end = datetime.now(UTC) + timedelta(seconds=1)
            events = await m3.nodes.server.read_event_history(start, end, evtypes=m3.get_node(AUDIT))
            states = await m3.node("M3.State").read_raw_history(start, end, return_bounds=False)
    assert [(each.CommandName, each.Outcome) for each in events] == [("Lock", "accepted"), ("GoTo", "failed")]
    assert [each.StatusCode.is_good() for each in states[:3]] == [True, False, True]


async def test_whole_numbers_are_taken_for_angles(m3, scan):
    await m3.call("M3.MoveTo", 90, ua.Variant(45, ua.VariantType.Float))
    assert scan.received == [commands.MoveTo(90.0, 45.0)]
    assert type(scan.received[0].rotation_deg) is float


@pytest.mark.parametrize(
    ("path", "arguments", "results"),
    [
        ("M3.MoveTo", (90.0, "45"), ["Good", "BadTypeMismatch"]),
        ("M3.MoveTo", (True, 45.0), ["BadTypeMismatch", "Good"]),
        ("M3.Lock", ("x" * 1001,), ["BadOutOfRange"]),
        ("M3.GetCommand", (-1,), ["BadOutOfRange"]),
    ],
)
async def test_a_bad_argument_is_pointed_out(m3, scan, path, arguments, results):
    result = await m3.try_call(nid("M3"), nid(path), *map(ua.Variant, arguments))
    assert result.StatusCode.name == "BadInvalidArgument"
    assert [each.name for each in result.InputArgumentResults] == results
    assert scan.received == []


async def test_a_method_acts_on_its_own_object_only(m3, scan):
    angle = ua.Variant(10.0)
    for object_path, method_path in (("M3.Tilt", "M3.Rotation.MoveTo"), ("AxisType", "AxisType.MoveTo")):
        assert (
            await m3.try_call(nid(object_path), nid(method_path), angle)
        ).StatusCode.name == "BadMethodInvalid"
    await m3.try_call(nid("M3.Tilt"), nid("AxisType.MoveTo"), angle)
    assert scan.received == [commands.MoveTo(tilt_deg=10.0)]


async def test_arguments_have_names_and_descriptions(m3):
    inputs, outputs = await m3.read("M3.MoveTo.InputArguments"), await m3.read("M3.MoveTo.OutputArguments")
    assert [each.Name for each in inputs + outputs] == ["Rotation", "Tilt", "Accepted", "CommandId", "Reason"]
    assert all(each.Description.Text for each in inputs + outputs)
    assert [each.Name for each in await m3.read("M3.GetCommand.OutputArguments")] == ["Outcome", "Message"]


async def test_stop_does_not_wait_behind_the_disk(m3, scan, monkeypatch):
    monkeypatch.setattr("controller.opcua.configuration.saving.MAX_WAIT_S", 1e4)
    scan.disk_is_slow = True
    saving = asyncio.create_task(m3.call("M3.SaveRecording"))
    await asyncio.sleep(0.05)
    scan.show(state=State.MOVING)
    assert (await m3.call("M3.Stop"))[0]
    assert "M3.LastSave" in (await saving)[2]
    assert await m3.read("M3.LastSave") == "Saving."
    scan.disk_is_slow = False
    await m3.until("M3.LastSave", "Saved to recordings/now")


async def test_stop_does_not_wait_long_behind_a_command_for_a_scan_that_just_froze(m3, scan, monkeypatch):
    monkeypatch.setattr("controller.runtime.link.messages.RECEIPT_TIMEOUT_S", 0.02)
    monkeypatch.setattr("controller.runtime.link.scan_end.MAX_COMMAND_AGE_S", 0.01)
    monkeypatch.setattr("controller.opcua.deviator._SILENT_TICKS", math.inf)
    scan.silent = True
    scan.show()  # Waits for a scan that is under way.
    accepted, _, reason = await m3.call("M3.GoTo", "nasmyth_a")
    assert not accepted and "held up" in reason
    scan.silent = False
    assert (await m3.call("M3.Stop"))[0]
    assert scan.received == [commands.Stop()]


async def test_a_command_that_may_yet_run_gets_a_timeout_and_no_refusal(m3, served, monkeypatch):
    async def frozen(command):
        raise Unanswered

    monkeypatch.setattr(served.deviator._link, "submit", frozen)
    for method in ("M3.Reset", "M3.LoadRemoteConfiguration"):
        assert (await m3.try_call(nid("M3"), nid(method))).StatusCode.name == "BadTimeout"


async def test_stop_does_not_wait_behind_a_command_for_a_silent_scan(m3, scan):
    scan.silent = True
    await m3.until("M3.Alarms.Active", ["ScanSilent"])
    accepted, _, reason = await m3.call("M3.GoTo", "nasmyth_a")
    assert not accepted and reason.startswith("The scan is silent.")
    stopping = asyncio.create_task(m3.call("M3.Stop"))
    await asyncio.sleep(0.05)
    scan.silent = False
    assert (await stopping)[0]
    assert scan.received == [commands.Stop()]


async def test_at_rest_the_reply_names_the_recording(m3, monkeypatch):
    monkeypatch.setattr("controller.opcua.configuration.saving.MAX_WAIT_S", 60)
    assert await m3.call("M3.SaveRecording") == [True, 0, "Saved to recordings/now"]


async def test_the_audit_trail_has_who_from_where_what_and_the_outcome(m3, scan):
    async with m3.events(AUDIT) as events:
        _, command_id, _ = await m3.call("M3.GoTo", "nasmyth_a")
        scan.end(CommandRecord(command_id, "GoTo", Outcome.FAILED, "jammed"))
        accepted, ended = await events.next(), await events.next()
        scan.refusal = "reset first"
        await m3.call("M3.Tilt.MoveTo", 1.0)
        refused = await events.next()
    for event in (accepted, ended):
        assert (event.ClientUserId, event.CommandName, event.CommandId) == ("anonymous", "GoTo", command_id)
        assert event.ClientAddress.startswith("127.0.0.1")
        assert [each.Value for each in event.InputArguments] == ["nasmyth_a"]
    assert [(each.Outcome, each.Status) for each in (accepted, ended, refused)] == [
        ("accepted", True),
        ("failed", False),
        ("refused", False),
    ]
    assert refused.Message.Text.endswith("Tilt.MoveTo(1.0) refused: reset first")


async def test_an_engineers_reason_is_in_the_audit_trail(m3):
    async with m3.events(AUDIT) as events:
        await m3.call("M3.EndDoubt", "tilt", "Vega is centred")
        await m3.call("M3.TakeOutOfService", "scale", "cable cut")
        assert [(await events.next()).Message.Text.partition(": ")[2] for _ in range(2)] == [
            "EndDoubt('tilt', 'Vega is centred') accepted",
            "TakeOutOfService('scale', 'cable cut') accepted",
        ]


async def test_a_command_that_is_over_at_once_is_audited_in_order(m3):
    async with m3.events(AUDIT) as events:
        await m3.call("M3.LoadRemoteConfiguration")
        assert [(await events.next()).Outcome for _ in range(2)] == ["accepted", "done"]


async def test_two_clients_arguments_and_results_never_mix(m3, served, scan):
    async with Plain(served.url) as other:
        await m3.write("M3.Requests.GoTo.Name", "nasmyth_a")
        await other.write("M3.Requests.GoTo.Name", "cassegrain")
        await m3.write("M3.Requests.GoTo.Trigger", True)
        assert scan.received == [commands.GoTo("nasmyth_a")]
        assert await m3.read("M3.Requests.GoTo.Name") == "nasmyth_a"
        assert [await each.read("M3.Requests.GoTo.Result.Count") for each in (m3, other)] == [1, 0]


async def test_a_trigger_without_its_arguments_moves_nothing(m3, scan):
    await m3.write("M3.Requests.MoveTo.Tilt", 45.0)
    await m3.write("M3.Requests.MoveTo.Trigger", True)
    await m3.write("M3.Requests.Initialize.Trigger", False)
    assert await m3.read("M3.Requests.MoveTo.Result.Accepted") is False
    assert "Write Rotation first" in await m3.read("M3.Requests.MoveTo.Result.Reason")
    assert scan.received == []


async def write_all(m3, request, *values):
    """One Write, of pairs of a name and a value."""
    nodes = [m3.node(f"M3.Requests.{request}.{name}") for name, _ in values]
    results = await m3.write_values(nodes, [value for _, value in values], raise_on_partial_error=False)
    return [each.name for each in results]


@pytest.mark.parametrize(
    "kind", ["SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64", "Float"]
)
async def test_an_argument_is_written_as_any_number_before_or_after_its_trigger(m3, scan, kind):
    trigger = ("Trigger", True)
    first, second = (("Angle", ua.Variant(angle, ua.VariantType[kind])) for angle in (90, 80))
    for values in ((first, trigger), (trigger, second)):
        assert await write_all(m3, "RotationMoveTo", *values) == ["Good", "Good"]
    assert scan.received == [commands.MoveTo(rotation_deg=90.0), commands.MoveTo(rotation_deg=80.0)]


async def test_two_commands_in_one_write_each_have_their_own_arguments(m3, scan):
    await write_all(m3, "TiltMoveTo", ("Angle", 1.0), ("Trigger", True), ("Trigger", True), ("Angle", 2.0))
    assert scan.received == [commands.MoveTo(tilt_deg=1.0), commands.MoveTo(tilt_deg=2.0)]


@pytest.mark.parametrize(
    ("wrong", "status"),
    [
        ("90", "BadTypeMismatch"),
        (True, "BadTypeMismatch"),
        ([90.0], "BadTypeMismatch"),
        (math.nan, "BadOutOfRange"),
        (ua.DataValue(ua.Variant(90.0), ua.StatusCode(ua.StatusCodes.Uncertain)), "BadWriteNotSupported"),
    ],
)
async def test_after_a_refused_argument_the_trigger_is_refused(m3, scan, wrong, status):
    await m3.write("M3.Requests.RotationMoveTo.Angle", 200.0)
    assert (await write_all(m3, "RotationMoveTo", ("Trigger", True), ("Angle", wrong)))[1] == status
    await m3.write("M3.Requests.RotationMoveTo.Trigger", True)
    assert await m3.read("M3.Requests.RotationMoveTo.Result.Accepted") is False
    assert f"Angle was refused with {status}" in await m3.read("M3.Requests.RotationMoveTo.Result.Reason")
    assert scan.received == []
    await write_all(m3, "RotationMoveTo", ("Angle", 90.0), ("Trigger", True))
    assert scan.received == [commands.MoveTo(rotation_deg=90.0)]


async def test_a_write_that_is_refused_as_a_whole_leaves_no_old_argument_in_force(m3, scan):
    await m3.write("M3.Requests.RotationMoveTo.Angle", 200.0)
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        await write_all(m3, "RotationMoveTo", *[("Angle", 90.0)] * 1001)
    for request in ("RotationMoveTo", "Stop"):
        await m3.write(f"M3.Requests.{request}.Trigger", True)
    assert scan.received == [commands.Stop()]


async def test_the_largest_configuration_can_be_sent(m3):
    text = "[rotation]\nspeed_deg_s = 2.5\n#".ljust(MAX_BYTES, "x")
    assert (await m3.call("M3.SetRemoteConfiguration", text))[0]
    await write_all(m3, "SetRemoteConfiguration", ("Text", text.replace("2.5", "2.4")), ("Trigger", True))
    assert await m3.read("M3.Configuration.Remote.rotation.speed_deg_s") == 2.4


async def test_a_subscriber_sees_the_trigger_fall_back_and_the_result(m3):
    triggers, counts = Inbox(), Inbox()
    for inbox, name in ((triggers, "Trigger"), (counts, "Result.Count")):
        subscription = await m3.create_subscription(50, inbox)
        await subscription.subscribe_data_change(
            m3.node(f"M3.Requests.Stop.{name}"), queuesize=10, sampling_interval=0
        )
        await until(inbox.qsize)
    await m3.write("M3.Requests.Stop.Trigger", True)
    assert [await triggers.next() for _ in range(3)] == [False, True, False]
    assert [await counts.next() for _ in range(2)] == [0, 1]
