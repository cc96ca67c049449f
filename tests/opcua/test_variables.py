import math
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from controller.mechanism.api.snapshot import (
    AxisView,
    ClutchCurve,
    Counters,
    DriveView,
    HomingResult,
    State,
    StepResponse,
)
from controller.model.variables import VARIABLES
from controller.opcua.nodes.space import Space
from controller.opcua.nodes.values import stamped
from controller.runtime.link.messages import ScanStatistics, Status
from tests.opcua.scripted import AT_REST


def is_bad(data):
    return data.StatusCode.is_bad()


def turned_to(angle_deg):
    return AT_REST.rotation._replace(position=angle_deg)


async def test_the_interface_has_its_fixed_names_and_types(m3):
    expected = {
        "State": (2, "Int32"),
        "Focus": ("folded_front", "String"),
        "RequestedFocus": ("folded_front", "String"),
        "InPosition": (True, "Boolean"),
        "Rotation.Angle": (90.0, "Double"),
        "Tilt.Angle": (45.0, "Double"),
        "Tilt.Stage": (42.54, "Double"),
        "Command.Id": (0, "UInt32"),
        "Command.Name": ("", "String"),
        "Command.Outcome": (0, "Int32"),
        "Command.Message": ("", "String"),
        "Command.Progress": (0.0, "Double"),
        "Command.RemainingTime": (0.0, "Double"),
        "Simulated": (True, "Boolean"),
        "TimeScale": (1.0, "Double"),
    }
    assert await m3.get_namespace_index("urn:m3-deviator") == 2
    for name, (value, type_name) in expected.items():
        node = await m3.nodes.objects.get_child([f"2:{part}" for part in ("M3", *name.split("."))])
        assert node == m3.node(f"M3.{name}")
        assert (await node.read_data_value()).Value == ua.Variant(value, ua.VariantType[type_name])


@pytest.mark.parametrize(
    ("path", "labels"),
    [
        ("M3.State", "Uninitialized Initializing Idle Moving Stopping Fault"),
        ("M3.Command.Outcome", "None Running Done Aborted Failed"),
    ],
)
async def test_enumerations_name_their_values(m3, path, labels):
    data_type = m3.get_node(await m3.node(path).read_data_type())
    strings = await (await data_type.get_child("0:EnumStrings")).read_value()
    fields = (await data_type.read_data_type_definition()).Fields
    assert [each.Text for each in strings] == labels.split()
    assert [(field.Value, field.Name) for field in fields] == list(enumerate(labels.split()))


def test_every_field_of_the_status_has_a_variable():
    def marked(record, path):
        """The same record, with each value replaced by its own name."""
        nested = AxisView | DriveView | ClutchCurve | HomingResult | StepResponse | Counters | ScanStatistics
        values = {}
        for name, value in record._asdict().items():
            if isinstance(value, nested) or name in ("snapshot", "command"):
                values[name] = marked(value, f"{path}{name}.")
            else:
                names.add(values.setdefault(name, path + name))
        return record._replace(**values)

    names = set()
    status = marked(Status(AT_REST, 0.0, ScanStatistics(), True, 1.0, 0.0), "")
    shown = {variable.source(status) for variable in VARIABLES.values() if variable.source}
    assert names - shown == {"timestamp", "snapshot.alarms"}


@pytest.mark.parametrize("unknown", [None, math.nan, math.inf])
async def test_an_unknown_value_is_bad_until_it_is_known(m3, scan, unknown):
    scan.show(tilt_deg=unknown, clutch_curve=AT_REST.clutch_curve, homing=None)
    assert (await m3.until("M3.Tilt.Angle", is_bad)).Value.Value is None
    assert is_bad(await m3.data("M3.Homing.Friction"))
    assert await m3.read("M3.Rotation.Angle") == 90.0
    scan.show(tilt_deg=45.0)
    assert (await m3.until("M3.Tilt.Angle", 45.0)).StatusCode.is_good()


async def test_an_int_from_the_core_reaches_a_double(m3, scan):
    scan.show(rotation=turned_to(180))
    assert (await m3.until("M3.Rotation.Angle", 180.0)).Value.VariantType == ua.VariantType.Double


async def test_a_value_of_the_wrong_type_is_an_error_in_the_server(served):
    with pytest.raises(ua.uaerrors.BadTypeMismatch):
        await Space(served.deviator.server).write_value("M3.Version", stamped(ua.Variant(1)))


async def test_the_heartbeat_wraps_around(m3, scan):
    scan.scans = 2**32 - 1000
    await m3.until("M3.Heartbeat", lambda data: data.Value.Value > 2**31)
    scan.scans = 2**32
    await m3.until("M3.Heartbeat", lambda data: data.Value.Value < 2**31)


async def test_only_a_change_is_written_and_it_has_both_timestamps(m3, scan):
    focus, before = await m3.data("M3.Focus"), datetime.now(UTC) - timedelta(milliseconds=1)
    scan.show(rotation=turned_to(91.0))
    await m3.until("M3.Rotation.Angle", 91.0)
    request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
    request.NodesToRead = [ua.ReadValueId(m3.node("M3.Rotation.Angle").nodeid, ua.AttributeIds.Value)]
    (angle,) = await m3.uaclient.read(request)
    assert before <= angle.SourceTimestamp <= angle.ServerTimestamp <= datetime.now(UTC)
    assert (await m3.data("M3.Focus")).SourceTimestamp == focus.SourceTimestamp


async def test_values_go_bad_while_the_scan_is_silent(m3, scan):
    scan.silent = True
    await m3.until("M3.Alarms.Active", ["ScanSilent"])
    for path in ("M3.State", "M3.InPosition", "M3.Focus", "M3.Rotation.Angle", "M3.Heartbeat"):
        assert (await m3.data(path)).StatusCode.name == "BadNoCommunication"
    assert (await m3.read("M3.Alarms.BusLost.Quality")).is_bad()
    assert await m3.read("M3.Simulated") is True
    scan.silent = False
    await m3.until("M3.Alarms.Active", [])
    assert await m3.read("M3.InPosition") is True
    assert await m3.read("M3.Rotation.Angle") == 90.0
    assert (await m3.read("M3.Alarms.BusLost.Quality")).is_good()


async def test_an_angle_has_its_unit_and_the_soft_limits_as_its_range(m3):
    assert await m3.read("M3.Rotation.Angle.EURange") == ua.Range(-2.7, 272.7)
    unit = await m3.read("M3.Rotation.Angle.EngineeringUnits")
    assert (unit.DisplayName.Text, unit.UnitId) == ("°", 17476)
    await m3.write("M3.Configuration.Remote.rotation.min_deg", -1.0)
    await m3.call("M3.LoadRemoteConfiguration")
    assert await m3.read("M3.Rotation.Angle.EURange") == ua.Range(-1.0, 272.7)


async def history_of(m3, path, start):
    end = datetime.now(UTC) + timedelta(seconds=1)
    return [
        data.Value.Value for data in await m3.node(path).read_raw_history(start, end, return_bounds=False)
    ]


async def test_the_history_has_every_change_of_a_move(m3, scan):
    start = datetime.now(UTC)
    scan.show(state=State.MOVING, pos=AT_REST.pos._replace(powered=True))
    for angle_deg in (91.0, 92.0, 93.0):
        scan.show(rotation=turned_to(angle_deg))
        await m3.until("M3.Rotation.Angle", angle_deg)
    assert await history_of(m3, "M3.Rotation.Angle", start) == [91.0, 92.0, 93.0]
    assert await history_of(m3, "M3.State", start) == [State.MOVING]


async def test_flicker_at_rest_spares_the_history_but_a_lost_position_is_in_it(m3, scan, monkeypatch):
    monkeypatch.setattr("controller.opcua.publisher.REST_INTERVAL_S", 1e6)
    start = datetime.now(UTC)
    for angle_deg in (90.0005, 89.9995, 90.0005):
        scan.show(rotation=turned_to(angle_deg))
        await m3.until("M3.Rotation.Angle", angle_deg)
    scan.show(rotation=turned_to(90.1), in_position=False)
    await m3.until("M3.InPosition", False)
    assert await history_of(m3, "M3.Rotation.Angle", start) == [90.1]
