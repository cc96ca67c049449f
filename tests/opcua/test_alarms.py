import json

import pytest
from asyncua import ua

from controller.mechanism.api.alarms import ALARMS, BUS_LOST, DRIVE_LINK_LOST, Alarm
from controller.opcua import alarm_file
from controller.opcua.history.storage import History
from controller.opcua.nodes.condition import Condition
from tests.opcua.plain import Plain, nid
from tests.opcua.scripted import Served
from tests.runtime.waiting import until

ALARM_TYPE = ua.NodeId(ua.ObjectIds.AlarmConditionType)
LOST = Alarm("BusLost", "No frame came back.")
CONDITION = nid("M3.Alarms.BusLost")


def state(event):
    return getattr(event, "ActiveState/Id"), getattr(event, "AckedState/Id"), event.Retain


async def comment_on(m3, event_id, text="", method=9111, condition=CONDITION):
    arguments = ua.Variant(event_id), ua.Variant(ua.LocalizedText(text))
    return (await m3.try_call(condition, ua.NodeId(method), *arguments)).StatusCode.name


async def test_every_alarm_is_a_condition_of_the_deviator(m3):
    conditions = await m3.node("M3").get_referenced_nodes(
        ua.ObjectIds.HasCondition, ua.BrowseDirection.Forward
    )
    assert conditions == [m3.node(f"M3.Alarms.{name}") for name in ALARMS]
    assert m3.node("M3") in await m3.nodes.server.get_referenced_nodes(ua.ObjectIds.HasNotifier)
    assert await m3.read("M3.Alarms.BusLost.Severity") > await m3.read("M3.Alarms.AwayFromFocus.Severity")


async def test_an_alarm_is_raised_acknowledged_and_cleared(m3, scan):
    async with m3.events(ALARM_TYPE, m3.node("M3")) as events:
        scan.show(alarms=(LOST,))
        raised = await events.next()
        assert state(raised) == (True, False, True)
        assert (raised.NodeId, raised.ConditionName, raised.Severity) == (CONDITION, "BusLost", 800)
        assert raised.Message.Text == f"{LOST.message} {BUS_LOST.remedy}"
        assert await m3.read("M3.Alarms.BusLost.ActiveState.Id") is True
        assert await m3.read("M3.Alarms.BusLost.EventId") == raised.EventId

        assert await comment_on(m3, raised.EventId, "cable replaced") == "Good"
        acknowledged = await events.next()
        assert state(acknowledged) == (True, True, True)
        assert (acknowledged.Comment.Text, acknowledged.ClientUserId) == ("cable replaced", "anonymous")
        assert await comment_on(m3, acknowledged.EventId) == "BadConditionBranchAlreadyAcked"

        scan.show(alarms=())
        assert state(await events.next()) == (False, True, False)
        assert await m3.read("M3.Alarms.BusLost.Retain") is False


async def test_a_cleared_alarm_is_retained_until_acknowledged(m3, scan):
    async with m3.events(ALARM_TYPE) as events:
        scan.show(alarms=(LOST,))
        raised = await events.next()
        scan.show(alarms=())
        assert state(await events.next()) == (False, False, True)
        assert await m3.read("M3.Alarms.Active") == []
        assert await m3.read("M3.Alarms.Unacknowledged") == 1
        method = await m3.get_node(CONDITION).get_child("0:Acknowledge")
        await m3.get_node(CONDITION).call_method(method, raised.EventId, ua.LocalizedText(""))
        assert state(await events.next()) == (False, True, False)
        assert await m3.read("M3.Alarms.Details") == "[]"


async def test_an_earlier_occurrence_does_not_acknowledge_a_later_one(m3, scan):
    async with m3.events(ALARM_TYPE) as events:
        seen = []
        for alarms in ((LOST,), (), (LOST,)):
            scan.show(alarms=alarms)
            seen.append(await events.next())
    for event_id in (seen[0].EventId, b"", b"nonsense"):
        assert await comment_on(m3, event_id) == "BadEventIdUnknown"
    assert await comment_on(m3, seen[2].EventId, condition=nid("M3.Alarms.Inhibited")) == "BadEventIdUnknown"
    assert await comment_on(m3, seen[2].EventId, "x" * 1001) == "BadInvalidArgument"
    assert await comment_on(m3, seen[2].EventId, "looking", ua.ObjectIds.ConditionType_AddComment) == "Good"
    assert await m3.read("M3.Alarms.BusLost.AckedState.Id") is False
    assert (await m3.read("M3.Alarms.BusLost.Comment")).Text == "looking"


async def test_an_alarm_cannot_be_disabled(m3):
    result = await m3.try_call(CONDITION, ua.NodeId(ua.ObjectIds.ConditionType_Disable))
    assert result.StatusCode.name == "BadNotSupported"


async def test_a_refresh_repeats_each_retained_alarm(m3, scan):
    scan.show(alarms=(LOST, Alarm("Inhibited", "Locked.")))
    await m3.until("M3.Alarms.Active", lambda data: len(data.Value.Value) == 2)
    async with m3.events(ALARM_TYPE) as events:
        subscription_id = ua.Variant(events.subscription.subscription_id, ua.VariantType.UInt32)
        refresh = ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh)
        await m3.try_call(ua.NodeId(ua.ObjectIds.ConditionType), refresh, subscription_id)
        names = [(await events.next()).ConditionName for _ in range(4)]
    assert names == [None, "BusLost", "Inhibited", None]


async def test_a_simple_client_reads_and_acknowledges_by_name(m3, scan):
    scan.show(alarms=(Alarm("DriveLinkLost", "POS is silent."), Alarm("DriveLinkLost", "ABL is silent.")))
    await m3.until("M3.Alarms.Active", ["DriveLinkLost"])
    assert (await m3.call("M3.Acknowledge", "DriveLost", ""))[0] is False
    assert await m3.call("M3.Acknowledge", "drivelinklost", "seen") == [
        True,
        0,
        "Acknowledged DriveLinkLost.",
    ]
    (alarm,) = json.loads(await m3.read("M3.Alarms.Details"))
    assert alarm.pop("since")
    assert alarm == {
        "name": "DriveLinkLost",
        "severity": "fault",
        "message": "POS is silent. ABL is silent.",
        "remedy": DRIVE_LINK_LOST.remedy,
        "active": True,
        "acknowledged": True,
        "needs_person": True,
    }


async def test_a_notice_awaits_no_acknowledgement_but_takes_one_and_goes_with_its_cause(m3, scan):
    async with m3.events(ALARM_TYPE) as events:
        scan.show(alarms=(Alarm("Inhibited", "Locked."),))
        raised = await events.next()
        assert state(raised) == (True, True, True)
        await m3.until("M3.Alarms.Active", ["Inhibited"])
        assert await m3.read("M3.Alarms.Unacknowledged") == 0
        assert await comment_on(m3, raised.EventId, "mine", condition=nid("M3.Alarms.Inhibited")) == "Good"
        assert (await events.next()).Comment.Text == "mine"
        scan.show(alarms=())
        assert state(await events.next()) == (False, True, False)
    await m3.until("M3.Alarms.Details", "[]")


async def test_a_flickering_number_in_a_message_is_no_new_event(m3, scan):
    async with m3.events(ALARM_TYPE) as events:
        for angle_deg in (10.001, 10.002):
            scan.show(alarms=(Alarm("AwayFromFocus", f"Idle at {angle_deg}°."),))
            await m3.until("M3.Alarms.Details", lambda data, shown=str(angle_deg): shown in data.Value.Value)
        scan.show(alarms=())
        assert [state(await events.next())[0] for _ in range(2)] == [True, False]


async def test_trouble_with_the_history_is_a_warning_and_stops_no_command(m3):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(History, "problem", "The disk is full.")
        await m3.until("M3.Alarms.Active", ["HistoryNotStored"])
        assert "The disk is full." in await m3.read("M3.Alarms.Details")
        assert (await m3.call("M3.GoTo", "nasmyth_a"))[0]
    await m3.until("M3.Alarms.Active", [])


async def test_acknowledgements_outlast_the_server_process(tmp_path):
    slow = Alarm("SpeedReduced", "Slow.")
    with Served(tmp_path) as first:
        async with Plain(first.url) as m3:
            first.scan.show(alarms=(LOST, slow, Alarm("PositionLost", "It moved.")))
            await m3.until("M3.Alarms.Unacknowledged", 3)
            first.scan.show(alarms=(LOST, slow))
            await m3.until("M3.Alarms.Active", lambda data: len(data.Value.Value) == 2)
            await m3.call("M3.Acknowledge", "BusLost", "cable ordered")
            before, event_id = (
                await m3.read("M3.Alarms.Details"),
                await m3.read("M3.Alarms.SpeedReduced.EventId"),
            )
    with Served(tmp_path, first.scan) as second:
        async with Plain(second.url) as m3, m3.events(ALARM_TYPE) as events:
            assert await m3.read("M3.Alarms.Details") == before
            subscription_id = ua.Variant(events.subscription.subscription_id, ua.VariantType.UInt32)
            refresh = ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh)
            await m3.try_call(ua.NodeId(ua.ObjectIds.ConditionType), refresh, subscription_id)
            refreshed = {each.ConditionName: each for each in [await events.next() for _ in range(4)][1:]}
            assert await comment_on(m3, event_id, condition=nid("M3.Alarms.SpeedReduced")) == "Good"
    assert {name: state(each) for name, each in refreshed.items()} == {
        "BusLost": (True, True, True),
        "SpeedReduced": (True, False, True),
        "PositionLost": (False, False, True),
    }
    assert (refreshed["BusLost"].Comment.Text, refreshed["BusLost"].ClientUserId) == (
        "cable ordered",
        "anonymous",
    )


STORED = {
    "version": 1,
    "run_id": "this run",
    "alarms": {
        "BusLost": {
            "active": True,
            "acknowledged": True,
            "message": "No frame came back.",
            "comment": "câble",
            "user": "ada",
            "active_time": "2026-03-01T21:00:00Z",
            "comment_time": "2026-03-01T21:05:00Z",
            "event_ids": ["00ff"],
        }
    },
}


def restored(folder):
    conditions = {"BusLost": Condition(BUS_LOST)}
    alarm_file.AlarmFile(folder, "this run").restore(conditions)
    return conditions["BusLost"]


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        (json.dumps(STORED), True),
        (json.dumps(STORED | {"run_id": "an earlier run"}), False),
        (json.dumps(STORED | {"version": 2}), False),
        (json.dumps(STORED)[:100], False),
        ("[" * 100_000, False),
    ],
    ids=["whole", "earlier run", "newer", "cut", "nested"],
)
def test_stored_acknowledgements_hold_only_if_whole_and_of_this_run(tmp_path, text, holds):
    (tmp_path / "alarms.json").write_text(text)
    condition = restored(tmp_path)
    assert (condition.active, condition.comment == "câble", b"\0\xff" in condition.event_ids) == (holds,) * 3


async def test_a_failed_write_leaves_no_old_acknowledgement_and_is_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr(alarm_file, "_RETRY_S", 0.01)
    (path := tmp_path / "alarms.json").write_text(json.dumps(STORED))
    raised_again, file = restored(tmp_path), alarm_file.AlarmFile(tmp_path, "this run")
    raised_again.acknowledged = False

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(alarm_file, "write_atomically", full_disk)
        file.store([raised_again])
        await until(lambda: not path.exists())
    await until(path.exists)
    await file.close()
    assert not restored(tmp_path).acknowledged
