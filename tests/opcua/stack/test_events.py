"""Event filters, delivery up the notifier tree, and the refresh of conditions."""

import uuid

import pytest
from asyncua import ua

from controller.opcua.stack.subscriptions.filters import like
from tests.opcua.stack.bench import fails_on_stock, outcome

in_module_loop = pytest.mark.asyncio(loop_scope="module")

Op = ua.FilterOperator
START, END = ua.NodeId(ua.ObjectIds.RefreshStartEventType), ua.NodeId(ua.ObjectIds.RefreshEndEventType)
ALARM = ua.NodeId(ua.ObjectIds.AlarmConditionType)


def field(path):
    names = [ua.QualifiedName(name) for name in path.split("/")]
    return ua.SimpleAttributeOperand(ua.NodeId(ua.ObjectIds.BaseEventType), names, ua.AttributeIds.Value)


def literal(value):
    return ua.LiteralOperand(ua.Variant(value))


def select(path, *where):
    elements = [ua.ContentFilterElement(kind, operands) for kind, *operands in where]
    return ua.EventFilter([field(path)], ua.ContentFilter(elements))


async def device(bench, parent=None):
    node = await bench.server.nodes.objects.add_object(2, uuid.uuid4().hex)
    await node.set_event_notifier([ua.EventNotifier.SubscribeToEvents])
    await (parent or bench.server.nodes.server).add_reference(node, ua.ObjectIds.HasNotifier)
    return node


async def alarm(generator, name, *, retain=False, **fields):
    event = generator.event
    event.NodeId, event.ConditionName, event.Retain = ua.NodeId(name, 2), name, retain
    for key, value in fields.items():
        setattr(event, key, value)
    await generator.trigger(message=name)


async def refresh(client, *numbers):
    method = (
        ua.ObjectIds.ConditionType_ConditionRefresh2
        if numbers[1:]
        else ua.ObjectIds.ConditionType_ConditionRefresh
    )
    arguments = [ua.Variant(each, ua.VariantType.UInt32) for each in numbers]
    await client.get_node(ua.ObjectIds.ConditionType).call_method(ua.NodeId(method), *arguments)


async def passing(bench, where, alarms):
    """The names of those of `alarms` that get through the where clause."""
    source = await device(bench)
    generator = await bench.server.get_event_generator(ALARM, source)
    async with bench.watch() as watch:
        seen = await watch.item(source, where=select("ConditionName", *where))
        for name, fields in alarms.items():
            await alarm(generator, name, **fields)
        await watch.settle()
    return [name for (name,) in seen]


@in_module_loop
@fails_on_stock
async def test_of_type_includes_subtypes_and_no_others(bench):
    for kind, expected in ((ua.ObjectIds.ConditionType, ["a"]), (ua.ObjectIds.AuditEventType, [])):
        assert await passing(bench, [(Op.OfType, literal(ua.NodeId(kind)))], {"a": {}}) == expected


@in_module_loop
@fails_on_stock
async def test_a_where_clause_follows_a_whole_path(bench):
    alarms = {"on": {"ActiveState/Id": True}, "off": {"ActiveState/Id": False}}
    assert await passing(bench, [(Op.Equals, field("ActiveState/Id"), literal(True))], alarms) == ["on"]


@in_module_loop
@fails_on_stock
async def test_like_combines_with_other_operators(bench):
    where = [
        (Op.And, ua.ElementOperand(1), ua.ElementOperand(2)),
        (Op.Like, field("Message"), literal("Tilt%")),
        (Op.Between, field("Severity"), literal(500), literal(900)),
    ]
    alarms = {"TiltStalled": {"Severity": 800}, "TiltWarm": {"Severity": 300}, "Slip": {"Severity": 800}}
    assert await passing(bench, where, alarms) == ["TiltStalled"]


@in_module_loop
@fails_on_stock
async def test_a_malformed_filter_is_refused_at_once(bench):
    async with bench.watch() as watch:
        for where in ((Op.Not, ua.ElementOperand(0)), (Op.Equals, literal(1))):
            request = watch.item(bench.server.nodes.server, where=select("Message", where))
            assert await outcome(request) == "BadEventFilterInvalid"


@in_module_loop
@fails_on_stock
async def test_a_burst_of_events_survives_a_queue_size_of_one(bench):
    source = await device(bench)
    generator = await bench.server.get_event_generator(ALARM, source)
    async with bench.watch() as watch:
        seen = await watch.item(source, where=select("ConditionName"), queue=1)
        for name in "abc":
            await alarm(generator, name)
        await watch.settle()
    assert seen == [["a"], ["b"], ["c"]]


@in_module_loop
@fails_on_stock
async def test_an_event_climbs_the_notifier_tree(bench):
    parent, stranger = await device(bench), await device(bench)
    child = await device(bench, parent)
    generator = await bench.server.get_event_generator(ALARM, child)
    async with bench.watch() as watch:
        nodes = (child, parent, bench.server.nodes.server, stranger)
        seen = [await watch.item(node, where=select("ConditionName")) for node in nodes]
        await alarm(generator, "a")
        await watch.settle()
    assert seen == [[["a"]], [["a"]], [["a"]], []]


@in_module_loop
async def test_the_server_and_the_device_report_one_event_id(bench):
    source, generator = await device(bench), await bench.server.get_event_generator()
    async with bench.watch() as watch:
        seen = [
            await watch.item(node, where=select("EventId")) for node in (source, bench.server.nodes.server)
        ]
        ids = [await bench.server.emit_event(generator.event, source.nodeid) for _ in range(2)]
        await watch.settle()
    assert ids[0] != ids[1]
    assert seen == [[[ids[0]], [ids[1]]]] * 2


@in_module_loop
@fails_on_stock
async def test_a_refresh_repeats_each_retained_condition_of_a_shared_generator(bench):
    generator = await bench.server.get_event_generator(ALARM)
    for name, retain in (("one", True), ("gone", True), ("two", True), ("gone", False)):
        await alarm(generator, name, retain=retain)
    async with bench.watch() as watch:
        seen = await watch.item(bench.server.nodes.server, where=select("ConditionName"))
        await refresh(watch.client, watch.id)
        await watch.settle()
    for name in ("one", "two"):
        await alarm(generator, name)
    assert seen == [[None], ["one"], ["two"], [None]]


@in_module_loop
@fails_on_stock
async def test_the_refresh_markers_pass_any_filter(bench):
    where = select("EventType", (Op.OfType, literal(ua.NodeId(ua.ObjectIds.AuditEventType))))
    async with bench.watch() as watch:
        seen = await watch.item(bench.server.nodes.server, where=where)
        await refresh(watch.client, watch.id)
        await watch.settle()
    assert seen == [[START], [END]]


@in_module_loop
@fails_on_stock
async def test_refreshing_one_item_leaves_the_others_alone(bench):
    async with bench.watch() as watch:
        other, chosen = [
            await watch.item(bench.server.nodes.server, where=select("EventType")) for _ in range(2)
        ]
        await refresh(watch.client, watch.id, watch.last.MonitoredItemId)
        await watch.settle()
    assert (other, chosen[0], chosen[-1]) == ([], [START], [END])


@in_module_loop
@fails_on_stock
async def test_only_its_owner_refreshes_a_subscription(bench):
    async with bench.watch() as watch, bench.client() as other:
        assert await outcome(refresh(other, watch.id)) == "BadUserAccessDenied"


@in_module_loop
async def test_a_client_is_told_that_it_has_lost_events(bench):
    generator = await bench.server.get_event_generator(ALARM)
    async with bench.watch() as watch:
        with bench.limits(event_queue=3):
            seen = await watch.item(bench.server.nodes.server, where=select("Message"))
        for name in "abcde":
            await alarm(generator, name)
        await watch.settle()
    assert [message.Text for (message,) in seen] == ["Events were lost", "d", "e"]


@in_module_loop
async def test_a_session_has_only_so_many_event_items(bench):
    async with bench.watch() as watch:
        with bench.limits(event_items_per_session=1):
            results = [
                await outcome(watch.item(bench.server.nodes.server, where=select("Message")))
                for _ in range(2)
            ]
            assert results == ["Good", "BadTooManyMonitoredItems"]
            assert await outcome(watch.item(await bench.variable())) == "Good"


@pytest.mark.parametrize(
    ("text", "pattern", "expected"),
    [
        ("TiltStalled", "%Stall%", True),
        ("Tilt", "T_lt", True),
        ("Tilt", "T_t", False),
        ("b", "[a-c]", True),
        ("b", "[^a-c]", False),
        ("5%", r"5\%", True),
        ("55", r"5\%", False),
        ("ab", "a*", False),
        ("a*", "a*", True),
        ("a" * 100, "%a" * 50 + "b", False),
    ],
)
def test_like_patterns(text, pattern, expected):
    assert like(text, pattern) is expected
