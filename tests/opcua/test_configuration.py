import asyncio
import json
import time

import pytest
from asyncua import ua

from controller.mechanism.api.commands import Outcome, Stop
from controller.opcua.nodes.space import Space
from controller.settings.files.loading import load_settings, parse_settings
from controller.settings.files.storing import render_settings
from controller.settings.schema import Settings
from tests.opcua.plain import Plain, nid
from tests.opcua.scripted import LOCAL_TEXT, Served

CURRENT, LOCAL, REMOTE = (f"M3.Configuration.{name}" for name in ("Current", "Local", "Remote"))
SPEED = "rotation.speed_deg_s"
INT32 = ua.VariantType.Int32


@pytest.fixture(autouse=True)
def patient_saves(monkeypatch):
    monkeypatch.setattr("controller.opcua.configuration.saving.MAX_WAIT_S", 60)


@pytest.fixture
async def m3(m3):
    """The server has seen that the file is as it was at first."""
    await m3.until(f"{LOCAL}Text", render_settings(Settings()))
    return m3


async def speeds(m3):
    return [await m3.read(f"{copy}.{SPEED}") for copy in (REMOTE, CURRENT, LOCAL)]


async def test_an_edit_goes_from_remote_to_current_to_local(m3, served, scan):
    await m3.until(f"{LOCAL}.{SPEED}", 2.8)
    await m3.write(f"{REMOTE}.{SPEED}", 2.0)
    assert await speeds(m3) == [2.0, 2.8, 2.8]
    assert await m3.read("M3.Configuration.Edited") == [SPEED]
    assert scan.received == []

    accepted, _, reason = await m3.call("M3.LoadRemoteConfiguration")
    assert accepted and reason == f"Changed {SPEED} (2.8 to 2.0)."
    assert scan.settings.rotation.speed_deg_s == 2.0
    assert await speeds(m3) == [2.0, 2.0, 2.8]
    assert await m3.read("M3.Configuration.Edited") == []
    assert SPEED in await m3.read("M3.Configuration.Unsaved")

    assert (await m3.call("M3.SaveConfiguration"))[0]
    assert await speeds(m3) == [2.0, 2.0, 2.0]
    assert await m3.read("M3.Configuration.Unsaved") == []
    assert served.config_path.read_text() == LOCAL_TEXT.replace("2.8", "2.0")
    assert (served.folder / "m3.toml.previous").read_text() == LOCAL_TEXT


async def test_a_draft_with_one_bad_key_changes_nothing_and_names_the_key(m3, scan):
    await m3.write(f"{REMOTE}.{SPEED}", 2.0)
    await m3.write(f"{REMOTE}.homing.current_ma", 3000, INT32)
    problems = {
        each["key"]: each["message"] for each in json.loads(await m3.read("M3.Configuration.Problems"))
    }
    assert "limiter" in problems["homing.current_ma"]
    accepted, _, reason = await m3.call("M3.LoadRemoteConfiguration")
    assert not accepted and "homing.current_ma" in reason
    assert scan.received == []
    await m3.call("M3.DiscardRemoteConfiguration")
    assert await m3.read(f"{REMOTE}.{SPEED}") == 2.8
    assert await m3.read("M3.Configuration.Problems") == "[]"


async def test_the_draft_outlasts_the_cores_refusal(m3, scan):
    scan.refusal = "only at rest"
    await m3.write(f"{REMOTE}.{SPEED}", 2.0)
    assert await m3.call("M3.LoadRemoteConfiguration") == [False, 0, "only at rest"]
    assert (await speeds(m3))[:2] == [2.0, 2.8]


async def test_the_reply_says_what_needs_a_restart_or_an_initialize(m3):
    await m3.write(f"{REMOTE}.drives.pos.baud", 9600, INT32)
    await m3.write(f"{REMOTE}.tilt.scale_direction", -1, INT32)
    _, _, reason = await m3.call("M3.LoadRemoteConfiguration")
    assert "restart the controller for drives.pos.baud." in reason
    assert "Initialize again for tilt.scale_direction." in reason
    assert await m3.read("M3.Configuration.NeedsRestart") == ["drives.pos.baud"]


async def test_a_configuration_that_could_not_start_is_refused(m3, scan):
    await m3.write(f"{REMOTE}.server.host", "0.0.0.0")
    accepted, _, reason = await m3.call("M3.LoadRemoteConfiguration")
    assert not accepted and "no users" in reason
    assert scan.received == []


async def test_an_optional_key_can_be_set_and_left_out(m3, scan):
    key = f"{REMOTE}.positions.cassegrain.rotation_deg"
    assert (await m3.data(key)).StatusCode.is_bad()
    with pytest.raises(ua.uaerrors.BadInvalidState):
        await m3.write(f"{key}.IsSet", True)
    await m3.write(key, 30.0)
    assert await m3.read(f"{key}.IsSet") is True
    await m3.write(f"{REMOTE}.positions.nasmyth_a.rotation_deg.IsSet", False)
    await m3.call("M3.LoadRemoteConfiguration")
    positions = scan.settings.positions
    assert (positions["cassegrain"].rotation_deg, positions["nasmyth_a"].rotation_deg) == (30.0, None)


async def test_a_positions_own_windows_are_edited_and_outlast_other_edits(m3, served):
    position = f"{REMOTE}.positions.nasmyth_a"
    for edits in ({"hold_arcsec": 40.0, "hold_um": 8.0}, {"rotation_deg": 0.5}):
        for key, value in edits.items():
            await m3.write(f"{position}.{key}", value)
        assert (await m3.call("M3.LoadRemoteConfiguration"))[0]
        assert (await m3.call("M3.SaveConfiguration"))[0]
    stored = load_settings(served.config_path).positions["nasmyth_a"]
    assert (stored.rotation_deg, stored.hold_arcsec, stored.hold_um) == (0.5, 40.0, 8.0)


async def test_a_whole_text_adds_and_removes_positions(m3, scan):
    text = '[positions."Coudé 2"]\ntilt_deg = 45\nrotation_deg = 10\n[positions.cassegrain]\ntilt_deg = 0\n'
    assert (await m3.call("M3.SetRemoteConfiguration", text))[0]
    children = await m3.node(f"{REMOTE}.positions").get_children_descriptions()
    assert {each.BrowseName.Name for each in children} == {"Coudé 2", "cassegrain"}
    assert (await m3.data(f"{REMOTE}.positions.nasmyth_a.tilt_deg")).StatusCode.name == "BadNodeIdUnknown"
    await m3.write(f"{REMOTE}.positions.Coudé 2.rotation_deg", 11.0)
    draft = parse_settings(await m3.read(f"{REMOTE}Text"))
    assert draft == parse_settings(text.replace("10", "11"))

    assert (await m3.call("M3.LoadRemoteConfiguration"))[0]
    assert scan.settings == draft == parse_settings(await m3.read(f"{CURRENT}Text"))
    assert await m3.read("M3.PositionNames") == ["Coudé 2", "cassegrain"]
    assert await m3.read(f"{CURRENT}.positions.Coudé 2.rotation_deg") == 11.0
    assert await m3.read("M3.Configuration.Edited") == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [("\n[rotation]\nspeed_deg_s = 2,5", "line 3"), ("[rotaton]", "rotation"), ("version = 2", "newer")],
)
async def test_a_bad_text_leaves_the_draft_alone(m3, text, cause):
    accepted, _, reason = await m3.call("M3.SetRemoteConfiguration", text)
    assert not accepted and cause in reason
    assert parse_settings(await m3.read(f"{REMOTE}Text")) == Settings()


async def test_teach_stores_only_its_position_and_the_draft_keeps_it(m3, served):
    await m3.write(f"{REMOTE}.{SPEED}", 2.0)
    await m3.call("M3.LoadRemoteConfiguration")
    await m3.write(f"{REMOTE}.tilt.speed_mm_s", 1.0)
    assert (await m3.call("M3.Teach", "lab"))[0]
    stored = load_settings(served.config_path)
    assert (stored.positions["lab"].rotation_deg, stored.positions["lab"].tilt_deg) == (90.0, 45.0)
    assert len(stored.positions) == 6
    assert "# As the PLC had it." in served.config_path.read_text()
    assert await m3.read("M3.Configuration.Unsaved") == [SPEED]
    assert await m3.read("M3.Configuration.Edited") == ["tilt.speed_mm_s"]


async def test_a_file_edited_by_hand_is_shown_and_a_broken_one_is_not_overwritten_by_teach(m3, served):
    served.config_path.write_text("[rotation]\nspeed_deg_s = 1.5\n")
    await m3.until(f"{LOCAL}.{SPEED}", 1.5)
    served.config_path.write_text("[rotation")
    await m3.until(f"{LOCAL}Text", lambda data: data.StatusCode.is_bad())
    assert (await m3.data(f"{LOCAL}.{SPEED}")).StatusCode.is_bad()
    accepted, _, reason = await m3.call("M3.Teach", "lab")
    assert accepted and "lab is in force. Not saved" in reason
    assert served.config_path.read_text() == "[rotation"


async def test_a_save_that_fails_says_so(m3, served):
    served.config_path.unlink()
    served.config_path.mkdir()
    try:
        accepted, _, reason = await m3.call("M3.SaveConfiguration")
    finally:
        served.config_path.rmdir()
    assert not accepted and reason.startswith("Not saved") and "m3.toml" in reason
    assert await m3.read("M3.LastSave") == reason


async def test_an_edit_is_audited_with_both_values(m3):
    async with m3.events(nid("EditAuditEventType")) as events:
        await m3.write(f"{REMOTE}.{SPEED}", 2.0)
        event = await events.next()
    assert (event.SourceNode, event.OldValue, event.NewValue) == (nid(f"{REMOTE}.{SPEED}"), 2.8, 2.0)
    assert event.ClientUserId == "anonymous" and event.ClientAddress.startswith("127.0.0.1")


async def test_a_files_comments_stay_private(m3):
    async with m3.events(nid("CommandAuditEventType")) as events:
        await m3.call("M3.SetRemoteConfiguration", LOCAL_TEXT)
        assert "door code" not in str(await events.next())
    for copy in (LOCAL, REMOTE):
        data = await m3.until(f"{copy}Text", lambda data: data.StatusCode.is_good())
        assert "door code" not in data.Value.Value


async def put_in_force(m3, speed):
    await m3.write(f"{REMOTE}.{SPEED}", speed)
    assert (await m3.call("M3.LoadRemoteConfiguration"))[0]


async def test_every_save_keeps_an_edit_by_hand_and_says_that_it_is_not_in_force(m3, served, scan):
    edited = LOCAL_TEXT + "[tilt]\nspeed_mm_s = 1.0\n"
    served.config_path.write_text(edited)
    for speed in (2.0, 1.5):
        await put_in_force(m3, speed)
        accepted, _, reason = await m3.call("M3.SaveConfiguration")
        assert accepted and "edits by hand are kept: tilt.speed_mm_s" in reason
        assert served.config_path.read_text() == edited.replace("2.8", str(speed))
    assert scan.settings.tilt == Settings().tilt


async def test_a_conflict_is_refused_until_both_sides_have_agreed(m3, served):
    served.config_path.write_text(LOCAL_TEXT.replace("2.8", "1.0"))
    await put_in_force(m3, 2.0)
    accepted, _, reason = await m3.call("M3.SaveConfiguration")
    assert not accepted and f"{SPEED} (1.0 in the file, 2.0 in force)" in reason
    await put_in_force(m3, 1.0)
    await put_in_force(m3, 2.0)
    assert (await m3.call("M3.SaveConfiguration"))[0]
    assert await speeds(m3) == [2.0, 2.0, 2.0]


async def test_restoring_takes_a_teach_back_in_the_file_and_in_force_but_only_at_rest(m3, served, scan):
    await m3.call("M3.Teach", "nasmyth_a")
    await put_in_force(m3, 2.0)
    newest = json.loads(await m3.read("M3.Configuration.Versions"))[-1]
    assert newest["stored"] and "nasmyth_a.rotation_deg (0.0 to 90.0)" in newest["summary"]
    one_back = ua.Variant(0, ua.VariantType.UInt32)
    scan.refusal = "only at rest"
    assert await m3.call("M3.RestoreConfiguration", one_back) == [False, 0, "Not saved: only at rest"]
    assert load_settings(served.config_path).positions["nasmyth_a"].rotation_deg == 90.0
    scan.refusal = ""
    assert (await m3.call("M3.RestoreConfiguration", one_back))[0]
    assert served.config_path.read_text() == LOCAL_TEXT
    assert scan.settings == parse_settings("", [f"{SPEED}=2.0"])


@pytest.mark.parametrize(("text", "outcome"), [(LOCAL_TEXT, Outcome.DONE), ("[rotation", Outcome.FAILED)])
@pytest.mark.parametrize("reply_waits", [True, False])
async def test_a_teach_ends_as_its_save_does(m3, served, monkeypatch, text, outcome, reply_waits):
    monkeypatch.setattr("controller.opcua.configuration.saving.MAX_WAIT_S", 60 * reply_waits)
    served.config_path.write_text(text)
    async with m3.events(nid("CommandAuditEventType")) as events:
        _, number, _ = await m3.call("M3.Teach", "lab")
        accepted, ended = await events.next(), await events.next()
    assert (accepted.Outcome, ended.Outcome, ended.CommandId) == ("accepted", outcome.name.lower(), number)
    assert ("Not saved" in ended.Message.Text) == (outcome is Outcome.FAILED)
    assert (await m3.call("M3.GetCommand", ua.Variant(number, ua.VariantType.UInt32)))[0] == outcome


async def test_the_draft_cannot_grow_past_what_a_file_may_hold(m3):
    with pytest.raises(ua.uaerrors.BadOutOfRange):
        await m3.write(f"{REMOTE}.tilt.linkage_mm", [0.1234567890123456] * 60_000)
    assert await m3.read("M3.Configuration.Edited") == []


async def test_a_stop_is_answered_while_the_nodes_of_200_positions_are_still_being_made(
    tmp_path, monkeypatch
):
    """Counted in nodes, not seconds: each takes a moment here, until the Stop has been answered."""
    added, answered, add = [], [], Space.add

    def slowly(space, node):
        if ".positions.p" in node.path:
            added.append(node.path)
            time.sleep(0 if answered else 0.02)
        add(space, node)

    monkeypatch.setattr(Space, "add", slowly)
    many = parse_settings("".join(f"[positions.p{number}]\ntilt_deg = 45\n" for number in range(200)))
    with Served(tmp_path) as served:
        async with Plain(served.url) as m3:
            served.scan.settings = many
            while not added:
                await asyncio.sleep(0.01)
            assert (await m3.call("M3.Stop"))[0]
            answered.append(len(added))
            await m3.until(f"{CURRENT}.positions.p199.tilt_deg", 45.0)
    assert served.scan.received == [Stop()]
    assert answered[0] < len(added) / 4
