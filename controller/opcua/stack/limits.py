"""The server's limits, and the standard nodes that state them."""

from dataclasses import dataclass

from asyncua import Server, ua


@dataclass(frozen=True)
class Limits:
    """All well above real use: a few panels, a SCADA system and an archiver."""

    connections: int = 150
    sessions: int = 100
    viewer_sessions: int = 80  # the rest are kept for those who may stop the mirror
    sessions_per_address: int = 40  # loopback is exempt: the panel's users all come from there
    requests_per_s: int = 1000  # of one connection
    request_burst: int = 5000
    request_bytes: int = 512 * 1024
    message_bytes: int = 4 * 1024 * 1024
    unsent_bytes: int = 16 * 1024 * 1024
    subscriptions: int = 400
    subscriptions_per_session: int = 20
    items: int = 20_000
    items_per_session: int = 5000
    min_publishing_interval_ms: float = 50.0
    max_publishing_interval_ms: float = 60_000.0
    notifications_per_publish: int = 1000
    unacknowledged_messages: int = 50
    value_queue: int = 1000
    event_queue: int = 1000
    nodes_per_read: int = 2500
    nodes_per_write: int = 1000
    nodes_per_browse: int = 1000
    nodes_per_history_read: int = 100
    methods_per_call: int = 100
    items_per_call: int = 2500
    browse_continuation_points: int = 100


# The longest string or array that a client may write.
MAX_LENGTH = 65_535
MAX_SELECT_CLAUSES = 500
MAX_WHERE_OPERANDS = 1000

_STANDARD = "http://opcfoundation.org/UA-Profile/Server/"
_FACETS = ("StandardDataChangeSubscription", "StandardEventSubscription", "Methods")


async def advertise(server: Server, limits: Limits, has_history: bool) -> None:
    """Fill in the capabilities, which asyncua leaves null or overstates."""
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
        "MaxStringLength": MAX_LENGTH,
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
    capabilities = {name: ua.Variant(count, ua.VariantType.UInt32) for name, count in counts.items()} | {
        "MaxBrowseContinuationPoints": ua.Variant(limits.browse_continuation_points, ua.VariantType.UInt16),
        "MinSupportedSampleRate": ua.Variant(0.0),
        "LocaleIdArray": ua.Variant(["en"]),
        "ServerProfileArray": ua.Variant([_STANDARD + facet for facet in _FACETS]),
    }
    values = {f"Server_ServerCapabilities_{name}": value for name, value in capabilities.items()}
    for kind in ("Data", "Events"):
        values[f"HistoryServerCapabilities_AccessHistory{kind}Capability"] = ua.Variant(has_history)
    for name, value in values.items():
        await server.get_node(getattr(ua.ObjectIds, name)).write_value(value)
