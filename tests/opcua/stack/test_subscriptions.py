"""Deadbands, sampling, queues, ownership, and coming back after a lost connection."""

import math
from types import SimpleNamespace

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from controller.opcua.nodes.space import Space
from controller.opcua.stack.session import Channel
from controller.opcua.stack.subscriptions import subscription
from tests.opcua.stack.bench import Watch, channel, cut, fails_on_stock, outcome, plain, token_of, use_token

pytestmark = pytest.mark.asyncio(loop_scope="module")


def deadband(value, kind=ua.DeadbandType.Absolute):
    return ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, kind, value)


async def ramp(node, values):
    for value in values:
        await node.write_value(float(value))


def listen(client, watch):
    """Have another client publish for `watch`, as one does after a reconnect."""
    client.uaclient.session._subscription_callbacks[watch.id] = watch.receive
    client.uaclient.ensure_publish_loop()


@fails_on_stock
async def test_a_slow_ramp_gets_through_an_absolute_deadband(bench):
    node = await bench.variable()
    async with bench.watch() as watch:
        seen = await watch.item(node, where=deadband(1.0))
        await ramp(node, [step / 4 for step in range(17)])
        await watch.settle()
    assert plain(seen) == [0.0, 1.25, 2.5, 3.75]


@fails_on_stock
async def test_a_percent_deadband_is_a_share_of_the_range(bench):
    node = await bench.variable(span=(-100.0, 100.0))
    async with bench.watch() as watch:
        seen = await watch.item(node, where=deadband(2.0, ua.DeadbandType.Percent))
        await ramp(node, range(12))
        await watch.settle()
    assert plain(seen) == [0.0, 5.0, 10.0]


@fails_on_stock
async def test_a_change_of_quality_gets_through_a_deadband(bench):
    node = await bench.variable()
    async with bench.watch() as watch:
        seen = await watch.item(node, where=deadband(1.0))
        await node.write_value(ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure)))
        await node.write_value(0.0)
        await watch.settle()
    assert [each.StatusCode.name for each in seen] == ["Good", "BadSensorFailure", "Good"]


@fails_on_stock
async def test_a_senseless_deadband_is_refused(bench):
    number, text = await bench.variable(), await bench.variable("a")
    async with bench.watch() as watch:
        for where in (deadband(-1.0), deadband(math.nan), deadband(1.0, ua.DeadbandType.Percent)):
            assert await outcome(watch.item(number, where=where)) == "BadDeadbandFilterInvalid"
        assert await outcome(watch.item(text, where=deadband(1.0))) == "BadFilterNotAllowed"


@fails_on_stock
async def test_sampling_skips_values_but_never_the_last(bench):
    node = await bench.variable()
    async with bench.watch() as watch:
        seen = await watch.item(node, sampling_ms=500)
        await ramp(node, range(51))
        await bench.until(lambda: 50.0 in plain(seen))
    assert len(seen) < 25


async def test_a_value_that_stands_for_a_sampling_interval_is_reported(bench, monkeypatch):
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    for module in ("items", "subscription"):
        monkeypatch.setattr(f"controller.opcua.stack.subscriptions.{module}.time", clock)
    node = await bench.variable()
    async with bench.watch() as watch:
        seen = await watch.item(node, sampling_ms=1000)
        # No publishing cycle comes between these.
        for clock.now_s, value in ((1.2, 1.0), (1.3, 2.0), (1.4, 3.0), (5.4, 4.0)):
            await node.write_value(value)
        await watch.settle()
    assert plain(seen) == [0.0, 1.0, 3.0, 4.0]


@fails_on_stock
async def test_a_queue_size_of_zero_means_one(bench):
    node = await bench.variable()
    async with bench.watch() as watch:
        seen = await watch.item(node, queue=0)
        await watch.settle()
        await ramp(node, range(10))
        await watch.settle()
    assert plain(seen) == [0.0, 9.0]


@fails_on_stock
async def test_an_overflow_is_flagged_on_the_value_after_the_gap(bench):
    node = await bench.variable()
    async with bench.watch() as watch:
        newest, oldest = await watch.item(node, queue=3), await watch.item(node, queue=3, keep_newest=False)
        await watch.settle()
        await ramp(node, range(10))
        await watch.settle()
    assert [(v.Value.Value, v.StatusCode.value) for v in newest[1:]] == [(7, 0x480), (8, 0), (9, 0)]
    assert [(v.Value.Value, v.StatusCode.value) for v in oldest[1:]] == [(1, 0), (2, 0), (9, 0x480)]


@fails_on_stock
async def test_modifying_an_item_keeps_to_the_queue_limit(bench):
    async with bench.watch() as watch:
        wanted = ua.MonitoringParameters(1, 0, None, 1_000_000, True)
        requests = [
            ua.MonitoredItemModifyRequest(each, wanted) for each in (watch.last.MonitoredItemId, 9999)
        ]
        params = ua.ModifyMonitoredItemsParameters(watch.id, ua.TimestampsToReturn.Both, requests)
        known, unknown = await watch.client.uaclient.modify_monitored_items(params)
    assert (known.RevisedQueueSize, unknown.StatusCode.name) == (1000, "BadMonitoredItemIdInvalid")


@fails_on_stock
async def test_a_sampling_item_is_silent_until_it_is_set_to_report(bench):
    node = await bench.variable()
    async with bench.watch() as watch:
        seen = await watch.item(node, mode=ua.MonitoringMode.Sampling)
        await node.write_value(1.0)
        await watch.settle()
        assert seen == []
        report = ua.SetMonitoringModeParameters(
            watch.id, ua.MonitoringMode.Reporting, [watch.last.MonitoredItemId]
        )
        await watch.client.uaclient.set_monitoring_mode(report)
        await watch.settle()
    assert plain(seen) == [0.0, 1.0]


@fails_on_stock
async def test_the_publishing_interval_and_keep_alive_are_clamped(bench):
    for interval_ms in (10, 0, -1, math.nan):
        async with bench.watch(interval_ms=interval_ms, keep_alive=0) as watch:
            assert (watch.granted.RevisedPublishingInterval, watch.granted.RevisedMaxKeepAliveCount) == (
                50,
                3,
            )


@fails_on_stock
async def test_modifying_a_subscription_takes_effect(bench):
    async with bench.watch(interval_ms=60_000) as watch:
        wanted = ua.ModifySubscriptionParameters(watch.id, 50, 1000, 10)
        assert (await watch.client.uaclient.update_subscription(wanted)).RevisedPublishingInterval == 50
        await watch.settle()


@fails_on_stock
async def test_a_message_holds_no_more_notifications_than_asked(bench):
    node = await bench.variable()
    async with bench.watch(batch=4) as watch:
        seen = await watch.item(node)
        await ramp(node, range(20))
        await bench.until(lambda: len(seen) == 20)
    parts = [part for each in watch.messages for part in each.NotificationMessage.NotificationData]
    assert max(len(part.MonitoredItems) for part in parts) == 4
    assert plain(seen) == list(range(20))


async def test_a_quiet_subscription_sends_keep_alives(bench):
    async with bench.watch(keep_alive=1) as watch:
        await bench.until(lambda: len(watch.messages) >= 3)
    assert [each.NotificationMessage.SequenceNumber for each in watch.messages[:3]] == [1, 2, 2]


@fails_on_stock
async def test_a_write_is_not_copied_for_each_subscriber(bench):
    copies = []

    class Counted(float):
        def __deepcopy__(self, memo):
            copies.append(self)
            return float(self)

    node = await bench.variable()
    async with bench.watch() as watch:
        seen = await watch.item(node)
        await node.write_value(ua.Variant(Counted(1.0), ua.VariantType.Double))
        await watch.settle()
    assert (plain(seen), copies) == ([0.0, 1.0], [])


@fails_on_stock
async def test_a_session_cannot_touch_anothers_subscription(bench):
    async with bench.watch() as watch, bench.client() as other:
        services = other.uaclient
        results = await services.set_publishing_mode(ua.SetPublishingModeParameters(False, [watch.id]))
        assert results[0].name == "BadSubscriptionIdInvalid"
        items = ua.DeleteMonitoredItemsParameters(watch.id, [watch.last.MonitoredItemId])
        assert await outcome(services.delete_monitored_items(items)) == "BadSubscriptionIdInvalid"
        services.session._subscription_callbacks[watch.id] = None  # the client's own book-keeping
        assert (await services.delete_subscriptions([watch.id]))[0].name == "BadSubscriptionIdInvalid"
        await watch.settle()


@fails_on_stock
async def test_data_flows_after_a_transfer_to_a_new_session(bench):
    node = await bench.variable(7.0)
    async with bench.watch() as watch, bench.client() as second:
        seen = await watch.item(node)
        await watch.settle()
        await cut(watch.client)
        (result,) = await second.uaclient.transfer_subscriptions(
            ua.TransferSubscriptionsParameters([watch.id], True)
        )
        result.StatusCode.check()
        listen(second, watch)
        await node.write_value(8.0)
        await watch.settle()
    assert plain(seen) == [7.0, 7.0, 8.0]


async def test_a_session_resumes_on_a_new_connection_and_has_missed_nothing(bench):
    node = await bench.variable()
    async with bench.watch() as watch, channel(bench.unconnected()) as second:
        seen = await watch.item(node)
        await watch.settle()
        token = token_of(watch.client)
        await cut(watch.client)
        await bench.until(lambda: not bench.server.core.sessions[token].connected)
        await ramp(node, [1, 2, 3])
        use_token(second, token)
        await second.activate_session()
        listen(second, watch)
        await watch.settle()
        await second.close_session()
    assert plain(seen) == [0.0, 1.0, 2.0, 3.0]


@fails_on_stock
async def test_republishing_repeats_a_message_or_says_that_it_cannot(bench):
    async with bench.watch() as watch:
        services = watch.client.uaclient.session
        publish = services.publish
        services.publish = lambda acknowledgements: publish([])
        await watch.settle()
        message = [each.NotificationMessage for each in watch.messages][-1]
        await watch.settle()
        for _ in range(2):
            again = await services.republish(watch.id, message.SequenceNumber)
            assert again.NotificationData and again.SequenceNumber == message.SequenceNumber
        assert await outcome(services.republish(watch.id, 9999)) == "BadMessageNotAvailable"


@fails_on_stock
async def test_a_client_can_list_its_items_and_have_their_values_sent_again(bench):
    node = await bench.variable(7.0)
    async with bench.watch() as watch:
        seen = await watch.item(node)
        await watch.settle()
        server, own = watch.client.nodes.server, ua.Variant(watch.id, ua.VariantType.UInt32)
        ids, handles = await server.call_method(ua.NodeId(ua.ObjectIds.Server_GetMonitoredItems), own)
        await server.call_method(ua.NodeId(ua.ObjectIds.Server_ResendData), own)
        await watch.settle()
    assert (ids[-1], len(handles)) == (watch.last.MonitoredItemId, 2)
    assert plain(seen) == [7.0, 7.0]


async def test_an_abandoned_session_and_its_subscription_expire(bench, monkeypatch):
    monkeypatch.setattr("controller.opcua.stack.session._MAX_TIMEOUT_S", 1.0)
    monkeypatch.setattr(subscription, "_MIN_LIFETIME_MS", 1000)
    monkeypatch.setattr(subscription, "_MAX_LIFETIME_MS", 1000)
    core, node = bench.server.core, await bench.variable()
    session = core.open_session(Channel("127.0.0.1", None), 60.0)
    abandoned = core.subscriptions.open(session, ua.CreateSubscriptionParameters(50, 0, 1))
    request = ua.MonitoredItemCreateRequest(ua.ReadValueId(node.nodeid, 13), ua.MonitoringMode.Reporting)
    abandoned.create_item(request, ua.TimestampsToReturn.Both)
    callbacks = core.aspace[node.nodeid].attributes[ua.AttributeIds.Value].datachange_callbacks
    assert len(callbacks) == 1
    await bench.until(lambda: session.token not in core.sessions and abandoned.id not in core.subscriptions)
    assert callbacks == {}


async def test_a_queue_that_is_made_shorter_keeps_the_end_that_was_asked_for(bench):
    node = await bench.variable()
    async with bench.watch() as watch:
        await watch.item(node, mode=ua.MonitoringMode.Sampling)
        await ramp(node, range(5))
        item = bench.server.core.subscriptions[watch.id].values[watch.last.MonitoredItemId]
        item.configure(
            ua.MonitoringParameters(QueueSize=3, DiscardOldest=False), ua.TimestampsToReturn.Both, 50
        )
        assert [(v.Value.Value, v.StatusCode.value) for v in item.queue] == [(0, 0), (1, 0), (4, 0x480)]


async def test_a_sampling_item_reports_with_the_item_that_triggers_it(bench):
    trigger, follower = await bench.variable(), await bench.variable()
    async with bench.watch() as watch:
        await watch.item(trigger)
        first = watch.last.MonitoredItemId
        seen = await watch.item(follower, queue=1, mode=ua.MonitoringMode.Sampling)
        second = watch.last.MonitoredItemId

        async def link(add=(), remove=()):
            request = ua.SetTriggeringRequest()
            request.Parameters = ua.SetTriggeringParameters(watch.id, first, list(add), list(remove))
            answer = await watch.client.uaclient.protocol.send_request(request)
            result = struct_from_binary(ua.SetTriggeringResponse, answer).Parameters
            return [each.is_good() for each in result.AddResults + result.RemoveResults]

        assert await link(add=[second, 9999]) == [True, False]
        for node, value in ((follower, 1.0), (follower, 2.0), (trigger, 1.0), (follower, 3.0)):
            await node.write_value(value)
            await watch.settle()
        assert await link(remove=[second, second]) == [True, False]
        await trigger.write_value(2.0)
        await watch.settle()
    assert plain(seen) == [2.0]


async def test_large_values_are_spread_over_messages_that_the_client_takes(bench):
    node, client = await bench.variable("x"), bench.unconnected()
    client.max_messagesize = 50_000
    async with client:
        watch = await Watch(bench, client).start()
        seen = await watch.item(node)
        for letter in "abcde":
            await node.write_value(letter * 20_000)
        await watch.settle()
    assert [text[0] for text in plain(seen)] == list("xabcde")


async def test_an_item_resumes_when_its_node_is_back(bench):
    positions = await bench.server.nodes.objects.add_object("ns=2;s=Positions", "2:Positions")
    node = await positions.add_variable("ns=2;s=Positions.lab", "2:lab", 1.0)
    async with bench.watch() as watch:
        seen = await watch.item(node)
        await Space(bench.server).remove("Positions.lab")
        await positions.add_variable(node.nodeid, "2:lab", 2.0)
        await watch.settle()
        await node.write_value(3.0)
        await watch.settle()
    assert plain(seen) == [1.0, None, 2.0, 3.0]


@pytest.fixture
def session(bench):
    """One with no client, whose Publish requests the test makes."""
    made = []
    yield lambda: made.append(bench.server.core.open_session(Channel("127.0.0.1", None), 60.0)) or made[-1]
    for each in made:
        each.close(delete_subscriptions=True)


async def test_the_subscription_of_higher_priority_is_served_first(bench, session):
    own, answers = session(), []
    low, high = (
        bench.server.core.subscriptions.open(
            own, ua.CreateSubscriptionParameters(50, 10_000, Priority=priority)
        )
        for priority in (1, 200)
    )
    await bench.until(lambda: low.due_since_s and high.due_since_s)
    for _ in range(2):
        own.publishing.accept(ua.PublishParameters(), 0, answers.append)
    assert [each.Parameters.SubscriptionId for each in answers] == [high.id, low.id]


async def test_no_publish_request_is_left_waiting_when_the_last_subscription_goes(bench, session):
    own, answers = session(), []
    last = bench.server.core.subscriptions.open(own, ua.CreateSubscriptionParameters(60_000))
    for _ in range(2):
        own.publishing.accept(ua.PublishParameters(), 0, answers.append)
    last.move_to(session())
    notice, refusal = answers
    assert notice.Parameters.NotificationMessage.SequenceNumber == 1
    assert refusal.ResponseHeader.ServiceResult.name == "BadNoSubscription"
