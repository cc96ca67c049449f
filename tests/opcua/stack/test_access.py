"""Reads, writes, calls and browsing."""

import math
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.ua_utils import get_node_children

from controller.model.variables import VERSION
from controller.security.roles import Role, current_caller
from tests.opcua.stack.bench import fails_on_stock, outcome, plain

pytestmark = pytest.mark.asyncio(loop_scope="module")

Type = ua.VariantType


async def write(client, node_id, *values, index_range=None, attribute=ua.AttributeIds.Value):
    values = [each if isinstance(each, ua.DataValue) else ua.DataValue(ua.Variant(each)) for each in values]
    params = ua.WriteParameters([ua.WriteValue(node_id, attribute, index_range, each) for each in values])
    return [result.name for result in await client.uaclient.write(params)]


async def read(client, node, index_range=None, timestamps=ua.TimestampsToReturn.Both):
    target = ua.ReadValueId(node.nodeid, ua.AttributeIds.Value, index_range)
    return (await client.uaclient.read(ua.ReadParameters(0, timestamps, [target])))[0]


async def call(client, method, object_id=ua.ObjectIds.ObjectsFolder):
    request = ua.CallMethodRequest(ua.NodeId(object_id), method.nodeid, [])
    return (await client.uaclient.call([request]))[0].StatusCode.name


async def nothing(parent):
    return []


@fails_on_stock
async def test_nan_and_infinity_are_not_written(bench):
    node = await bench.variable(1.0, writer=Role.OPERATOR)
    async with bench.client() as client:
        assert await write(client, node.nodeid, math.nan, math.inf, -math.inf) == ["BadOutOfRange"] * 3
    assert await node.read_value() == 1.0


@fails_on_stock
async def test_a_write_stays_within_the_engineering_range(bench):
    node = await bench.variable(1.0, writer=Role.OPERATOR, span=(0.0, 90.0))
    async with bench.client() as client:
        results = await write(client, node.nodeid, 0.0, 90.0, 90.001, -0.001)
    assert results == ["Good", "Good", "BadOutOfRange", "BadOutOfRange"]
    assert await node.read_value() == 90.0


@fails_on_stock
async def test_a_scalar_takes_no_array_and_no_other_type(bench):
    node = await bench.variable(1.0, writer=Role.OPERATOR)
    wrong = [[2.0], ua.Variant([], Type.Double), 2, "2", True, None, ua.Variant(2.0, Type.Float)]
    async with bench.client() as client:
        assert await write(client, node.nodeid, *wrong) == ["BadTypeMismatch"] * len(wrong)
    assert await node.read_value() == 1.0


@fails_on_stock
async def test_an_enumeration_takes_only_its_members(bench):
    node = await bench.variable(
        0, varianttype=Type.Int32, datatype=ua.NodeId(ua.ObjectIds.ServerState), writer=Role.OPERATOR
    )
    async with bench.client() as client:
        results = await write(client, node.nodeid, *(ua.Variant(n, Type.Int32) for n in (7, 8, -1)))
    assert results == ["Good", "BadOutOfRange", "BadOutOfRange"]


@fails_on_stock
async def test_text_must_be_valid_and_bounded_and_null_is_empty(bench):
    node = await bench.variable("a", writer=Role.OPERATOR)
    async with bench.client() as client:
        results = await write(client, node.nodeid, ua.Variant(None, Type.String), "x" * 70_000, "\udcff")
    assert results == ["Good", "BadOutOfRange", "BadOutOfRange"]
    assert await node.read_value() == ""


@fails_on_stock
async def test_a_client_cannot_write_a_quality(bench):
    node = await bench.variable(1.0, writer=Role.OPERATOR)
    bad = ua.DataValue(ua.Variant(2.0), ua.StatusCode(ua.StatusCodes.BadSensorFailure))
    async with bench.client() as client:
        assert await write(client, node.nodeid, bad) == ["BadWriteNotSupported"]
    assert await node.read_value() == 1.0


@fails_on_stock
async def test_a_clients_timestamp_is_not_believed(bench):
    node = await bench.variable(1.0, writer=Role.OPERATOR)
    dated = ua.DataValue(ua.Variant(2.0), SourceTimestamp=datetime(1999, 1, 1, tzinfo=UTC))
    async with bench.client() as client:
        assert await write(client, node.nodeid, dated) == ["Good"]
    assert (await node.read_data_value()).SourceTimestamp.year > 1999


@fails_on_stock
async def test_writing_one_element_does_not_replace_the_array(bench):
    node = await bench.variable([1.0, 2.0, 3.0], writer=Role.OPERATOR)
    async with bench.client() as client:
        assert await write(client, node.nodeid, [9.0], index_range="1") == ["BadWriteNotSupported"]
        assert await node.read_value() == [1.0, 2.0, 3.0]
        assert await write(client, node.nodeid, [4.0, math.nan], [5.0]) == ["BadOutOfRange", "Good"]


@fails_on_stock
async def test_a_read_honours_its_index_range(bench):
    node = await bench.variable([1.0, 2.0, 3.0])
    async with bench.client() as client:
        results = [await read(client, node, part) for part in ("1", "1:9", "3", "2:1", "x")]
    assert plain(results[:2]) == [[2.0], [2.0, 3.0]]
    assert [each.StatusCode.name for each in results[2:]] == ["BadIndexRangeNoData"] + [
        "BadIndexRangeInvalid"
    ] * 2


@fails_on_stock
async def test_a_read_returns_the_timestamps_asked_for(bench):
    node = await bench.variable()
    async with bench.client() as client:
        source = await read(client, node, timestamps=ua.TimestampsToReturn.Source)
        server = await read(client, node, timestamps=ua.TimestampsToReturn.Server)
    assert (source.ServerTimestamp, server.SourceTimestamp) == (None, None)
    assert source.SourceTimestamp and server.ServerTimestamp


@fails_on_stock
async def test_a_refused_write_names_its_reason(bench):
    fixed, open_ = await bench.variable(), await bench.variable(writer=Role.VIEWER)
    name = ua.LocalizedText("x")
    async with bench.client() as client:
        assert await write(client, fixed.nodeid, 1.0) == ["BadNotWritable"]
        assert await write(client, ua.NodeId("nowhere", 2), 1.0) == ["BadNodeIdUnknown"]
        assert await write(client, open_.nodeid, name, attribute=ua.AttributeIds.DisplayName) == [
            "BadNotWritable"
        ]
        assert await write(client, open_.nodeid, 1.0, attribute=99) == ["BadAttributeIdInvalid"]


@fails_on_stock
async def test_an_unreadable_variable_is_neither_read_nor_monitored(bench):
    node = await bench.variable()
    await node.unset_attr_bit(ua.AttributeIds.AccessLevel, ua.AccessLevel.CurrentRead)
    async with bench.watch() as watch:
        assert (await read(watch.client, node)).StatusCode.name == "BadNotReadable"
        assert await outcome(watch.item(node)) == "BadNotReadable"


@fails_on_stock
async def test_no_undeclared_variable_is_writable(bench):
    node = await bench.variable()
    await node.set_writable()
    async with bench.client() as client:
        assert await write(client, node.nodeid, 1.0) == ["BadNotWritable"]
        assert await client.get_node(node.nodeid).get_access_level() == {ua.AccessLevel.CurrentRead}


async def test_a_failing_write_handler_fails_only_its_own_item(bench):
    node, taken = await bench.variable(), []

    async def handler(value, caller):
        taken.append(1 / value)
        return ua.StatusCode()

    bench.server.access.allow_write(node.nodeid, Role.OPERATOR, handler)
    async with bench.client() as client:
        assert await write(client, node.nodeid, 1.0, 0.0, 2.0) == ["Good", "BadInternalError", "Good"]
    assert taken == [1.0, 0.5]


async def test_each_session_reads_and_follows_its_own_value(bench):
    node, own = await bench.variable(0.0), {}

    async def handler(value, caller):
        own[caller.session_id] = ua.DataValue(ua.Variant(value))
        return ua.StatusCode()

    access = bench.server.access
    access.allow_write(node.nodeid, Role.OPERATOR, handler)
    access.read_per_session(node.nodeid, lambda caller: own.get(caller.session_id))
    access.on_session_closed(lambda session_id: own.pop(session_id, None))
    async with bench.watch() as first, bench.watch() as second:
        seen = [await first.item(node), await second.item(node)]
        await write(first.client, node.nodeid, 1.0)
        await write(second.client, node.nodeid, 2.0)
        assert plain([await read(first.client, node), await read(second.client, node)]) == [1.0, 2.0]
        await first.settle()
        await second.settle()
        assert [plain(each) for each in seen] == [[0.0, 1.0], [0.0, 2.0]]
    assert own == {}


@fails_on_stock
async def test_a_method_knows_its_caller(bench):
    callers = []

    async def handler(parent):
        callers.append(current_caller())

    method = await bench.method(handler)
    async with bench.client() as first, bench.client() as second:
        assert [await call(each, method) for each in (first, second, first)] == ["Good"] * 3
    assert {(each.user, each.role, each.address) for each in callers} == {
        ("anonymous", Role.ENGINEER, "127.0.0.1")
    }
    assert callers[0].session_id == callers[2].session_id != callers[1].session_id


@fails_on_stock
async def test_a_raised_status_reaches_the_caller(bench):
    async def handler(parent):
        raise ua.uaerrors.BadOutOfRange

    async with bench.client() as client:
        assert await call(client, await bench.method(handler)) == "BadOutOfRange"


@fails_on_stock
async def test_a_method_is_called_only_on_its_own_object(bench):
    async with bench.client() as client:
        assert await call(client, await bench.method(nothing), ua.ObjectIds.Server) == "BadMethodInvalid"


@fails_on_stock
async def test_a_method_that_is_not_executable_is_not_run(bench):
    method = await bench.method(nothing)
    await method.write_attribute(ua.AttributeIds.Executable, ua.DataValue(False))
    async with bench.client() as client:
        assert await call(client, method) == "BadNotExecutable"


@fails_on_stock
async def test_browsing_comes_in_pages_of_the_size_asked_for(bench):
    wanted = ua.BrowseDescription(
        ua.NodeId(ua.ObjectIds.Server), ua.BrowseDirection.Forward, ua.NodeId(), True
    )
    async with bench.client() as client:
        (whole,) = await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=[wanted]))
        pages = await client.uaclient.browse(ua.BrowseParameters(ua.ViewDescription(), 5, [wanted]))
        while point := pages[-1].ContinuationPoint:
            pages += await client.uaclient.browse_next(ua.BrowseNextParameters(False, [point]))
        assert max(len(page.References) for page in pages) == 5
        assert [each for page in pages for each in page.References] == whole.References
        (spent,) = await client.uaclient.browse_next(
            ua.BrowseNextParameters(False, [pages[0].ContinuationPoint])
        )
        assert spent.StatusCode.name == "BadContinuationPointInvalid"


async def test_browsing_by_reference_type_finds_what_stock_asyncua_finds(bench, stock):
    kinds = (
        ua.ObjectIds.HierarchicalReferences,
        ua.ObjectIds.Aggregates,
        ua.ObjectIds.NonHierarchicalReferences,
    )
    found = []
    for each in (bench, stock):
        async with each.client() as client:
            node = client.get_node(ua.ObjectIds.Server_ServerStatus)
            found.append([await node.get_references(kind) for kind in kinds])
    assert found[0] == found[1]
    assert all(found[0])


@fails_on_stock
async def test_the_capabilities_are_filled_in(bench):
    names = ("ServerProfileArray", "LocaleIdArray", "MinSupportedSampleRate", "MaxSessions")
    ids = [getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}") for name in names]
    ids += [ua.ObjectIds.HistoryServerCapabilities_AccessHistoryDataCapability]
    count = ua.ObjectIds.Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSessionCount
    async with bench.client() as client:
        assert None not in await client.read_values([client.get_node(each) for each in ids])
        before = await client.get_node(count).read_value()
        async with bench.client():
            assert await client.get_node(count).read_value() == before + 1


@fails_on_stock
async def test_no_variable_of_the_server_object_is_good_but_null(bench):
    async with bench.client() as client:
        nodes = await get_node_children(client.nodes.server)
        values = await client.read_attributes(nodes)
        ids = ua.ObjectIds
        stated = (
            ids.Server_Auditing,
            ids.Server_ServerRedundancy_RedundancySupport,
            ids.Server_ServerStatus_BuildInfo_SoftwareVersion,
            ids.Server_ServerStatus_State,
        )
        assert await client.read_values(list(map(client.get_node, stated))) == [True, 0, VERSION, 0]
        whole = await client.get_node(ids.Server_ServerStatus).read_value()
    assert [
        n for n, v in zip(nodes, values, strict=True) if v.StatusCode.is_good() and v.Value.Value is None
    ] == []
    assert whole.BuildInfo.SoftwareVersion == VERSION


async def test_a_subscriber_sees_the_number_of_sessions_change(bench):
    count = ua.ObjectIds.Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSessionCount
    async with bench.watch() as watch:
        seen = await watch.item(bench.server.get_node(count))
        async with bench.client():
            await bench.until(lambda: len(seen) == 2)
    assert plain(seen)[1] == plain(seen)[0] + 1


@fails_on_stock
async def test_a_read_with_senseless_parameters_is_refused(bench):
    node, status = await bench.variable([1.0]), ua.NodeId(ua.ObjectIds.Server_ServerStatus)
    async with bench.client() as client:
        for max_age, timestamps, expected in (
            (-1, ua.TimestampsToReturn.Both, "BadMaxAgeInvalid"),
            (0, ua.TimestampsToReturn.Invalid, "BadTimestampsToReturnInvalid"),
        ):
            wanted = ua.ReadParameters(max_age, timestamps, [ua.ReadValueId(node.nodeid, 13)])
            assert await outcome(client.uaclient.read(wanted)) == expected
        targets = [
            ua.ReadValueId(node_id, 13, part, ua.QualifiedName(encoding))
            for node_id, part, encoding in (
                (status, None, "Default Binary"),
                (status, None, "Default XML"),
                (node.nodeid, None, "Default XML"),
                (node.nodeid, "0,0", None),
            )
        ]
        results = await client.uaclient.read(ua.ReadParameters(NodesToRead=targets))
    assert [each.StatusCode.name for each in results] == [
        "Good",
        "BadDataEncodingUnsupported",
        "BadDataEncodingInvalid",
        "BadIndexRangeNoData",
    ]


@fails_on_stock
async def test_a_browse_with_senseless_parameters_is_refused(bench):
    server = ua.NodeId(ua.ObjectIds.Server)
    wanted = [
        ua.BrowseDescription(server, ua.BrowseDirection.Invalid),
        ua.BrowseDescription(server, ua.BrowseDirection.Forward, server),
    ]
    async with bench.client() as client:
        results = await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=wanted))
        in_view = client.uaclient.browse(ua.BrowseParameters(ua.ViewDescription(server), 0, wanted))
        assert await outcome(in_view) == "BadViewIdUnknown"
    assert [each.StatusCode.name for each in results] == [
        "BadBrowseDirectionInvalid",
        "BadReferenceTypeIdInvalid",
    ]


async def test_only_as_many_old_continuation_points_give_way_as_are_needed(bench):
    wanted = ua.BrowseDescription(ua.NodeId(ua.ObjectIds.Server), ua.BrowseDirection.Forward)
    async with bench.client() as client:

        def browse(count):
            return client.uaclient.browse(ua.BrowseParameters(ua.ViewDescription(), 1, [wanted] * count))

        with bench.limits(browse_continuation_points=3):
            points = [each.ContinuationPoint for each in await browse(2) + await browse(2)]
            results = await client.uaclient.browse_next(ua.BrowseNextParameters(False, points))
            assert [each.StatusCode.is_good() for each in results] == [False, True, True, True]
            assert [each.StatusCode.name for each in await browse(4)][2:] == [
                "Good",
                "BadNoContinuationPoints",
            ]


@fails_on_stock
async def test_a_path_names_each_target_once_or_says_what_is_wrong(bench):
    def path(start, *names):
        steps = [ua.RelativePathElement(ua.NodeId(), False, True, ua.QualifiedName(n)) for n in names]
        return ua.BrowsePath(start, ua.RelativePath(steps))

    hub = await bench.variable()
    for _ in range(2):
        spoke = await hub.add_variable(ua.NodeId(0, 2), "0:Spoke", 0.0)
        await spoke.add_reference(ua.NodeId(ua.ObjectIds.Server), ua.ObjectIds.Organizes)
    paths = [
        path(hub.nodeid, "Spoke", "Server"),
        path(ua.NodeId("nowhere", 2), "Spoke"),
        path(hub.nodeid, ""),
        path(hub.nodeid, *["Spoke"] * 33),
    ]
    async with bench.client() as client:
        results = await client.uaclient.translate_browsepaths_to_nodeids(paths)
    assert [(each.StatusCode.name, len(each.Targets)) for each in results] == [
        ("Good", 1),
        ("BadNodeIdUnknown", 0),
        ("BadBrowseNameInvalid", 0),
        ("BadQueryTooComplex", 0),
    ]
