"""The server's limits. `server_object` states them in the standard nodes."""

from dataclasses import dataclass


@dataclass
class Limits:
    """All well above real use: a few panels, a SCADA system and an archiver. A server's parts share one."""

    connections: int = 150
    sessions: int = 100
    idle_s: float = 10.0  # A session that has not been used for so long is the first to give way.
    viewer_sessions: int = 80  # the rest are kept for those who may stop the mirror
    sessions_per_address: int = 40  # loopback is exempt: the panel's users all come from there
    requests_per_s: int = 1000  # of one connection
    request_burst: int = 5000
    waiting_requests: int = 1000  # of one connection; further ones are left unread
    request_bytes: int = 2 * 1024 * 1024  # the largest configuration, even if it grows on becoming UTF-8
    message_bytes: int = 4 * 1024 * 1024
    unsent_bytes: int = 16 * 1024 * 1024
    subscriptions: int = 400
    subscriptions_per_session: int = 20
    items: int = 20_000
    items_per_session: int = 5000
    event_items_per_session: int = 100  # Each event is filtered for each of them, without a pause.
    links_per_subscription: int = 5000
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


# The longest array that a client may write, and the longest string unless the variable says otherwise.
MAX_LENGTH = 65_535
MAX_SELECT_CLAUSES = 500
MAX_WHERE_OPERANDS = 1000
