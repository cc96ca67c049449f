"""The values under the Server object, which asyncua leaves null or overstates."""

from typing import Any

from asyncua import Server, ua

from controller.model.variables import VERSION
from controller.opcua.stack.core import Core
from controller.opcua.stack.limits import MAX_LENGTH, MAX_SELECT_CLAUSES, MAX_WHERE_OPERANDS, Limits
from controller.opcua.stack.nodes import references, standard, status

_PROFILES = "http://opcfoundation.org/UA-Profile/Server/"
_FACETS = ("StandardDataChangeSubscription", "StandardEventSubscription", "Methods")
_CHILDREN = (ua.ObjectIds.HasComponent, ua.ObjectIds.HasProperty, ua.ObjectIds.Organizes)
# asyncua states a limit for these, though it has no such service.
_NO_SERVICE = ("HistoryUpdateData", "HistoryUpdateEvents", "NodeManagement")
_HISTORY_CHANGES = (
    *(f"{verb}{what}" for verb in ("Insert", "Replace", "Update") for what in ("Data", "Event")),
    *("DeleteRaw", "DeleteAtTime", "DeleteEvent", "InsertAnnotation"),
)
_Type = ua.VariantType


async def describe(server: Server, core: Core, *, has_history: bool) -> None:
    """Afterwards each variable has a true value or a Bad status."""
    no_date = ua.get_win_epoch()  # The standard's "unknown": a build is only a version here.
    await server.set_build_info(
        server.product_uri, server.manufacturer_name, server.name, VERSION, VERSION, no_date
    )
    values = {
        "Server_Auditing": ua.Variant(True),
        "Server_ServerRedundancy_RedundancySupport": ua.Variant(ua.RedundancySupport.None_, _Type.Int32),
        "Server_ServerDiagnostics_EnabledFlag": ua.Variant(False),
        "Server_ServerStatus_SecondsTillShutdown": ua.Variant(0, _Type.UInt32),
        "Server_ServerStatus_ShutdownReason": ua.Variant(ua.LocalizedText("")),
    }
    values |= {f"Server_ServerCapabilities_{name}": each for name, each in _capabilities(core.limits).items()}
    history = {f"Access{kind}Capability": has_history for kind in ("HistoryData", "HistoryEvents")}
    history |= {f"{change}Capability": False for change in _HISTORY_CHANGES}
    values |= {f"HistoryServerCapabilities_{name}": ua.Variant(each) for name, each in history.items()}
    for name, value in values.items():
        await server.get_node(_named(name)).write_value(value)
    for name in _NO_SERVICE:
        _withhold(core, _named(f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{name}"))
    _count_live(core, "CurrentSessionCount", core.sessions)
    _count_live(core, "CurrentSubscriptionCount", core.subscriptions)
    _withhold_nulls(core)


def _capabilities(limits: Limits) -> dict[str, ua.Variant]:
    counts = {
        "MaxSessions": limits.sessions,
        "MaxSubscriptions": limits.subscriptions,
        "MaxSubscriptionsPerSession": limits.subscriptions_per_session,
        "MaxMonitoredItems": limits.items,
        "MaxMonitoredItemsPerSubscription": limits.items_per_session,
        "MaxMonitoredItemsQueueSize": limits.value_queue,
        "MaxSelectClauseParameters": MAX_SELECT_CLAUSES,
        "MaxWhereClauseParameters": MAX_WHERE_OPERANDS,
        "MaxArrayLength": MAX_LENGTH,
        "MaxStringLength": limits.request_bytes,  # A client may keep to it, and must get a configuration out.
        "MaxByteStringLength": MAX_LENGTH,
        "OperationLimits_MaxNodesPerRead": limits.nodes_per_read,
        "OperationLimits_MaxNodesPerWrite": limits.nodes_per_write,
        "OperationLimits_MaxNodesPerBrowse": limits.nodes_per_browse,
        "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": limits.nodes_per_browse,
        "OperationLimits_MaxNodesPerRegisterNodes": limits.nodes_per_read,
        "OperationLimits_MaxNodesPerHistoryReadData": limits.nodes_per_history_read,
        "OperationLimits_MaxNodesPerHistoryReadEvents": limits.nodes_per_history_read,
        "OperationLimits_MaxNodesPerMethodCall": limits.methods_per_call,
        "OperationLimits_MaxMonitoredItemsPerCall": limits.items_per_call,
    }
    return {name: ua.Variant(count, _Type.UInt32) for name, count in counts.items()} | {
        "MaxBrowseContinuationPoints": ua.Variant(limits.browse_continuation_points, _Type.UInt16),
        # 0 is "no limit": the server keeps nothing for a history's continuation point, and has no Query.
        "MaxHistoryContinuationPoints": ua.Variant(0, _Type.UInt16),
        "MaxQueryContinuationPoints": ua.Variant(0, _Type.UInt16),
        "MinSupportedSampleRate": ua.Variant(0.0),
        "LocaleIdArray": ua.Variant(["en"]),
        "ServerProfileArray": ua.Variant([_PROFILES + facet for facet in _FACETS]),
        "SoftwareCertificates": ua.Variant([], _Type.ExtensionObject),
    }


def _named(name: str) -> ua.NodeId:
    return standard(getattr(ua.ObjectIds, name))


def _count_live(core: Core, name: str, members: dict[Any, Any]) -> None:
    node_id = _named(f"Server_ServerDiagnostics_ServerDiagnosticsSummary_{name}")
    core.set_attribute_value_callback(
        node_id, lambda *_: ua.DataValue(ua.Variant(len(members), _Type.UInt32))
    )
    # Nothing writes it, so its subscribers look whenever the clock ticks.
    clock = _named("Server_ServerStatus_CurrentTime")
    core.aspace.add_datachange_callback(clock, ua.AttributeIds.Value, lambda *_: core.access.refresh(node_id))


def _withhold_nulls(core: Core) -> None:
    """What is left belongs to parts of the standard that this server does not have."""
    waiting = [standard(ua.ObjectIds.Server)]
    while waiting:
        node_id = waiting.pop()
        waiting += [each.NodeId for each in references(core.aspace, node_id, _CHILDREN)]
        value = core.aspace.read_attribute_value(node_id, ua.AttributeIds.Value)
        if value.StatusCode.is_good() and value.Value.Value is None:
            _withhold(core, node_id)


def _withhold(core: Core, node_id: ua.NodeId) -> None:
    unknown = ua.DataValue(ua.Variant(), status(ua.StatusCodes.BadNotReadable))
    core.aspace[node_id].attributes[ua.AttributeIds.Value].value = unknown
