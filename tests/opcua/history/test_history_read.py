"""HistoryRead over the wire, in the cases that asyncua's own manager or SQLite storage gets wrong."""

import math
import socket
from datetime import UTC, datetime, timedelta

import pytest
import pytest_asyncio
from asyncua import Client, ua

from controller.opcua.history.manager import MAX_EVENTS, MAX_VALUES
from controller.opcua.history.storage import History
from controller.opcua.stack.server import create_server
from controller.settings.tables.server import ServerSettings

pytestmark = pytest.mark.asyncio(loop_scope="module")

T0 = datetime(2026, 3, 1, tzinfo=UTC)
SERVER = ua.NodeId(ua.ObjectIds.Server)
M3, TILT, ROTATION, ANGLE, TEXT, MANY, UNSTAMPED, PLAIN = (
    ua.NodeId(f"M3{name}", 1)
    for name in ("", ".Tilt", ".Rotation", ".Tilt.Angle", ".Text", ".Many", ".Unstamped", ".Plain")
)
BAD = ua.StatusCode(ua.StatusCodes.BadNoCommunication)


def at(second):
    return ua.get_win_epoch() if second is None else T0 + timedelta(seconds=second)


async def add_nodes(server):
    m3 = await server.nodes.objects.add_object(M3, "M3")
    for axis in (TILT, ROTATION):
        await m3.add_reference(await m3.add_object(axis, axis.Identifier), ua.ObjectIds.HasNotifier)
    for variable in (ANGLE, TEXT, MANY, UNSTAMPED, PLAIN):
        await m3.add_variable(variable, variable.Identifier, 0.0)


def record_values(history):
    for number in range(25):  # five to a timestamp
        history.record_value(ANGLE, ua.DataValue(ua.Variant(float(number)), SourceTimestamp=at(number // 5)))
    history.record_value(ANGLE, ua.DataValue(StatusCode=BAD, SourceTimestamp=at(100)))
    for number in range(MAX_VALUES + 1):
        history.record_value(MANY, ua.DataValue(ua.Variant(number), SourceTimestamp=at(0)))
    for _ in range(50):
        history.record_value(TEXT, ua.DataValue(ua.Variant("é" * 50_000), SourceTimestamp=at(0)))
    history.record_value(UNSTAMPED, ua.DataValue(ua.Variant(1.5)))


async def record_events(server, history):
    async def emit(event, text, second, device_id=None):
        event.Message = ua.LocalizedText(text)
        await server.emit_event(event, device_id, time=at(second))
        history.record_event(event, device_id)

    alarm = (await server.get_event_generator(ua.ObjectIds.AlarmConditionType)).event
    alarm.SourceNode, alarm.NodeId = TILT, ua.NodeId("M3.Alarms.TiltStalled", 1)
    alarm.data_types["NodeId"] = ua.VariantType.NodeId
    for text, active, severity in (("stalled", True, 800), ("cleared", False, 100)):
        setattr(alarm, "ActiveState/Id", active)
        alarm.Severity = severity
        await emit(alarm, text, 1)
    audit = (await server.get_event_generator(ua.ObjectIds.AuditUpdateMethodEventType)).event
    audit.ClientUserId, audit.InputArguments = "operator", [ua.Variant(90.0), ua.Variant("a")]
    await emit(audit, "move", 1, device_id=ROTATION)
    plain = (await server.get_event_generator()).event
    for number in range(MAX_EVENTS + 1):
        plain.Severity = 999 if number == MAX_EVENTS else 1
        await emit(plain, f"note {number}", 50)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    history = History(folder / "history.sqlite", max_mb=50)
    server = await create_server(ServerSettings(port=port), folder, history=history)
    await add_nodes(server)
    await record_events(server, history)  # first, since asyncua's generators reset EventNotifier
    await history.serve(server, [ANGLE, TEXT, MANY, UNSTAMPED], notifiers=[M3, TILT, ROTATION])
    record_values(history)
    async with server, Client(f"opc.tcp://127.0.0.1:{port}", timeout=60) as client:
        yield client
    assert history.problem == ""


def raw(start, end, count=0, bounds=False):
    return ua.ReadRawModifiedDetails(False, at(start), at(end), count, bounds)


def processed(start, end, interval_s, name):
    aggregate = ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}"))
    return ua.ReadProcessedDetails(at(start), at(end), interval_s * 1000, [aggregate])


def field(path):
    names = [ua.QualifiedName(name) for name in path.split("/")]
    return ua.SimpleAttributeOperand(ua.NodeId(ua.ObjectIds.BaseEventType), names, ua.AttributeIds.Value)


def events(start, end, count=0, select=None, where=()):
    select = [field("Message")] if select is None else select
    return ua.ReadEventDetails(count, at(start), at(end), ua.EventFilter(select, ua.ContentFilter([*where])))


def clause(operator, *operands):
    return ua.ContentFilterElement(operator, list(operands))


def literal(value):
    return ua.LiteralOperand(ua.Variant(value))


async def read(client, node_id, details, point=None, **options):
    item = ua.HistoryReadValueId(NodeId=node_id, ContinuationPoint=point)
    options = {"TimestampsToReturn": ua.TimestampsToReturn.Both, "ReleaseContinuationPoints": False} | options
    params = ua.HistoryReadParameters(HistoryReadDetails=details, NodesToRead=[item], **options)
    return (await client.uaclient.history_read(params))[0]


async def pages(client, node_id, details):
    found, point = [], None
    for _ in range(100):
        result = await read(client, node_id, details, point)
        result.StatusCode.check()
        data = result.HistoryData
        found.append(data.Events if isinstance(data, ua.HistoryEvent) else data.DataValues)
        if not (point := result.ContinuationPoint):
            return found
    pytest.fail("paging does not end")


async def numbers(client, node_id, details):
    return [value.Value.Value for page in await pages(client, node_id, details) for value in page]


async def messages(client, node_id, details):
    return [
        event.EventFields[0].Value.Text for page in await pages(client, node_id, details) for event in page
    ]


async def test_a_string_node_id_is_paged_forward_across_equal_timestamps(client):
    assert await numbers(client, ANGLE, raw(0, 10, count=3)) == list(range(25))


@pytest.mark.parametrize(("start", "end"), [(10, -1), (None, 10)])
async def test_paging_backward_never_turns_round(client, start, end):
    assert await numbers(client, ANGLE, raw(start, end, count=3)) == list(range(24, -1, -1))


async def test_bounds_are_returned_with_their_quality(client):
    [page] = await pages(client, ANGLE, raw(10, 20, bounds=True))
    assert [(value.Value.Value, value.StatusCode) for value in page] == [(24, ua.StatusCode()), (None, BAD)]


async def test_a_value_without_a_timestamp_is_stamped(client):
    assert await numbers(client, UNSTAMPED, raw(-(10**9), None)) == [1.5]


async def test_a_response_is_bounded_in_values_and_in_bytes(client):
    assert [len(page) for page in await pages(client, MANY, raw(0, 1))] == [MAX_VALUES, 1]
    assert [len(page) for page in await pages(client, TEXT, raw(0, 1))] == [10] * 5


async def test_only_the_timestamps_asked_for_are_returned(client):
    result = await read(client, ANGLE, raw(0, 1), TimestampsToReturn=ua.TimestampsToReturn.Source)
    assert {(v.SourceTimestamp, v.ServerTimestamp) for v in result.HistoryData.DataValues} == {(T0, None)}


@pytest.mark.parametrize(
    ("node_id", "details", "status"),
    [
        (ua.NodeId("M3.Nothing", 1), raw(0, 1), "BadNodeIdUnknown"),
        (PLAIN, raw(0, 1), "BadHistoryOperationUnsupported"),
        (ANGLE, events(0, 1), "BadHistoryOperationUnsupported"),
        (ANGLE, ua.ReadAtTimeDetails(), "BadHistoryOperationUnsupported"),
        (ANGLE, ua.ReadProcessedDetails(), "BadAggregateListMismatch"),
        (ANGLE, processed(0, 1, 1, "Total"), "BadAggregateNotSupported"),
        (ANGLE, processed(1, 0, 1, "End"), "BadInvalidTimestampArgument"),
        (ANGLE, processed(0, 1, -1, "End"), "BadInvalidArgument"),
        (ANGLE, processed(0, 1, math.nan, "End"), "BadInvalidArgument"),
        (ANGLE, raw(None, None), "BadInvalidTimestampArgument"),
        (ANGLE, raw(10, 20), "GoodNoData"),
        (SERVER, events(0, 1, select=[]), "BadEventFilterInvalid"),
    ],
)
async def test_a_read_that_gives_nothing_says_why(client, node_id, details, status):
    assert (await read(client, node_id, details)).StatusCode.name == status


async def test_a_continuation_point_serves_only_its_own_node_and_can_be_released(client):
    details = raw(0, 10, count=3)
    point = (await read(client, ANGLE, details)).ContinuationPoint
    for node_id, wrong in ((MANY, point), (ANGLE, point[:-1]), (ANGLE, b"?")):
        assert (await read(client, node_id, details, wrong)).StatusCode.name == "BadContinuationPointInvalid"
    released = await read(client, ANGLE, details, point, ReleaseContinuationPoints=True)
    assert released.StatusCode.is_good()
    assert not released.ContinuationPoint


async def test_attributes_and_capabilities_announce_the_history(client):
    angle = client.get_node(ANGLE)
    assert (await angle.read_attribute(ua.AttributeIds.Historizing)).Value.Value is True
    assert ua.AccessLevel.HistoryRead in await angle.get_user_access_level()
    assert ua.EventNotifier.HistoryRead in await client.nodes.server.read_event_notifier()
    capability = ua.ObjectIds.HistoryServerCapabilities_MaxReturnDataValues
    assert await client.get_node(capability).read_value() == MAX_VALUES


async def test_alarm_and_audit_events_keep_their_own_fields(client):
    condition_id = ua.SimpleAttributeOperand(
        ua.NodeId(ua.ObjectIds.ConditionType), [], ua.AttributeIds.NodeId
    )
    select = [condition_id, field("ActiveState/Id"), field("ClientUserId"), field("InputArguments")]
    [page] = await pages(client, SERVER, events(0, 2, select=select))
    condition = ua.NodeId("M3.Alarms.TiltStalled", 1)
    assert [[value.Value for value in event.EventFields] for event in page] == [
        [condition, True, None, None],
        [condition, False, None, None],
        [None, None, "operator", [ua.Variant(90.0), ua.Variant("a")]],
    ]


async def test_events_of_one_instant_are_paged_in_both_directions(client):
    assert await messages(client, SERVER, events(0, 2, count=1)) == ["stalled", "cleared", "move"]
    assert await messages(client, SERVER, events(None, 2, count=2)) == ["move", "cleared", "stalled"]


@pytest.mark.parametrize(
    ("notifier", "expected"),
    [(TILT, ["stalled", "cleared"]), (ROTATION, ["move"]), (M3, ["stalled", "cleared", "move"])],
)
async def test_a_notifier_has_the_events_of_what_is_under_it(client, notifier, expected):
    assert await messages(client, notifier, events(0, 100)) == expected


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        (
            clause(ua.FilterOperator.OfType, literal(ua.NodeId(ua.ObjectIds.ConditionType))),
            ["stalled", "cleared"],
        ),
        (clause(ua.FilterOperator.OfType, literal(ua.NodeId(ua.ObjectIds.AuditEventType))), ["move"]),
        (clause(ua.FilterOperator.Equals, field("ActiveState/Id"), literal(True)), ["stalled"]),
        (clause(ua.FilterOperator.GreaterThan, field("Severity"), literal(900)), [f"note {MAX_EVENTS}"]),
    ],
)
async def test_a_where_clause_is_applied_before_paging(client, where, expected):
    assert await messages(client, SERVER, events(0, 100, count=1, where=[where])) == expected


@pytest.mark.parametrize(
    ("name", "values", "seconds"),
    [
        ("Minimum", [0, 10, 20, None], [0, 2, 4, 6]),
        ("Maximum", [9, 19, 24, None], [0, 2, 4, 6]),
        ("Average", [4.5, 14.5, 22, None], [0, 2, 4, 6]),
        ("End", [9, 19, 24, None], [1, 3, 4, 6]),
    ],
)
async def test_an_aggregate_has_one_value_for_each_interval(client, name, values, seconds):
    found = (await read(client, ANGLE, processed(0, 7, 2, name))).HistoryData.DataValues
    assert [value.Value.Value for value in found] == values
    assert [value.SourceTimestamp for value in found] == [at(second) for second in seconds]
    assert [value.StatusCode.is_good() for value in found] == [True, True, True, False]


async def test_many_intervals_come_in_pages(client):
    first = await read(client, ANGLE, processed(0, 10**8, 0.001, "End"))
    assert len(first.HistoryData.DataValues) == MAX_VALUES
    assert first.ContinuationPoint
