"""The history as the server sees it: give it values and events, and show its problem."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from asyncua import Server, ua
from asyncua.common.events import Event
from asyncua.server.history import HistoryStorageInterface

from controller.opcua.history import records
from controller.opcua.history.aggregates import AGGREGATES
from controller.opcua.history.manager import MAX_EVENTS, MAX_VALUES, SERVER_ID, PagingHistoryManager
from controller.opcua.history.records import EVENT_SERIES, series_of
from controller.opcua.history.store import Store, Unavailable

_UNSUPPORTED = (
    "InsertData",
    "ReplaceData",
    "UpdateData",
    "DeleteRaw",
    "DeleteAtTime",
    "InsertEvent",
    "ReplaceEvent",
    "UpdateEvent",
    "DeleteEvent",
    "InsertAnnotation",
)
_CAPABILITIES = {
    "MaxReturnDataValues": ua.Variant(MAX_VALUES, ua.VariantType.UInt32),
    "MaxReturnEventValues": ua.Variant(MAX_EVENTS, ua.VariantType.UInt32),
    **{f"{name}Capability": ua.Variant(False) for name in _UNSUPPORTED},
}


class History(HistoryStorageInterface):
    """The server opens and closes this as its storage. Reads go through the manager that `serve` installs."""

    def __init__(self, path: Path, max_mb: int) -> None:
        super().__init__(MAX_VALUES)
        self._store = Store(path, max_mb * 1_000_000)
        self._series: dict[ua.NodeId, str] = {}

    @property
    def problem(self) -> str:
        """What is wrong with the store and what to do about it; empty while all is well."""
        return self._store.problem

    @property
    def complete_since(self) -> datetime:
        """Nothing from this time on has been dropped, whether for size or by a failure."""
        return records.from_us(self._store.complete_since_us)

    async def init(self) -> None:
        await self._store.open()

    async def stop(self) -> None:
        await self._store.close()

    async def serve(
        self, server: Server, variables: Iterable[ua.NodeId], notifiers: Iterable[ua.NodeId] = ()
    ) -> None:
        """Answer HistoryRead for these nodes and the Server object, and make their attributes say so."""
        self._series = {node_id: series_of(node_id) for node_id in variables}
        notifiers = {SERVER_ID, *notifiers}
        manager = PagingHistoryManager(server.iserver, self._store, self._series.keys(), notifiers)
        manager.set_storage(self)
        server.iserver.history_manager = manager
        for node in map(server.get_node, self._series):
            await node.write_attribute(ua.AttributeIds.Historizing, ua.DataValue(ua.Variant(True)))
            await node.set_attr_bit(ua.AttributeIds.AccessLevel, ua.AccessLevel.HistoryRead)
            await node.set_attr_bit(ua.AttributeIds.UserAccessLevel, ua.AccessLevel.HistoryRead)
        for node in map(server.get_node, notifiers):
            await node.set_attr_bit(ua.AttributeIds.EventNotifier, ua.EventNotifier.HistoryRead)
        for name, value in _CAPABILITIES.items():
            node_id = ua.NodeId(getattr(ua.ObjectIds, f"HistoryServerCapabilities_{name}"))
            await server.write_attribute_value(node_id, ua.DataValue(value))
        functions = server.get_node(ua.ObjectIds.HistoryServerCapabilities_AggregateFunctions)
        for aggregate in AGGREGATES:
            await functions.add_reference(aggregate, ua.ObjectIds.Organizes)

    async def newest_numbers(self, node_id: ua.NodeId, count: int) -> list[float]:
        """Oldest first; none while the store cannot be read."""
        try:
            return await self._store.read(
                lambda database: database.summaries.of(series_of(node_id)).newest(count)
            )
        except Unavailable:
            return []

    def record_value(self, node_id: ua.NodeId, value: ua.DataValue) -> None:
        """Queue a value, which must not be changed afterwards. Variables not served are ignored."""
        if (series := self._series.get(node_id)) is None:
            return
        time = value.SourceTimestamp or value.ServerTimestamp or datetime.now(UTC)
        if not (value.SourceTimestamp and value.ServerTimestamp):
            value = replace(value, SourceTimestamp=time, ServerTimestamp=value.ServerTimestamp or time)
        self._store.add(series, records.to_us(time), partial(records.encode_value, value))

    def record_event(self, event: Event, device_id: ua.NodeId | None = None) -> None:
        """Queue the event as it is now. It is read at the Server object, its source, `device_id` or above."""
        try:
            fields = records.event_fields(event)
        except ua.UaError as error:
            self._store.refuse(EVENT_SERIES, records.to_us(datetime.now(UTC)), error)
            return
        if device_id is not None:
            fields[records.DEVICE_FIELD] = ua.Variant(device_id)
        time = fields.setdefault("Time", ua.Variant(datetime.now(UTC))).Value
        self._store.add(EVENT_SERIES, records.to_us(time), partial(records.encode_event, fields))
