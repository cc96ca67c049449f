"""The HistoryRead service. asyncua's own pages by timestamp alone, which repeats or skips records."""

from collections.abc import Set
from dataclasses import replace

from asyncua import ua
from asyncua.server.history import HistoryManager
from asyncua.server.internal_server import InternalServer
from asyncua.ua.ua_binary import struct_to_binary

from controller.opcua.history import aggregates
from controller.opcua.history.database import Database
from controller.opcua.history.paging import Allowance, Cursor, Page, decoded, read_page, read_values
from controller.opcua.history.records import DEVICE_FIELD, EVENT_SERIES, decode_event, series_of
from controller.opcua.history.store import Store, Unavailable
from controller.opcua.stack.subscriptions.filters import EventSelector

SERVER_ID = ua.NodeId(ua.ObjectIds.Server)

# For a whole response, which is encoded on the event loop while a Stop may be waiting.
MAX_VALUES = 2_000
MAX_EVENTS = 250
MAX_BYTES = 1_000_000

_Pages = dict[tuple[str, Cursor], Page[aggregates.Interval]]
"""Those of one request, so that several aggregates of a variable cost one reading."""
_DOUBLE = ua.NodeId(ua.ObjectIds.Double)
_NOTIFIER_REFERENCES = (ua.NodeId(ua.ObjectIds.HasNotifier), ua.NodeId(ua.ObjectIds.HasEventSource))


class PagingHistoryManager(HistoryManager):
    def __init__(
        self, iserver: InternalServer, store: Store, variables: Set[ua.NodeId], notifiers: Set[ua.NodeId]
    ) -> None:
        super().__init__(iserver)
        self._store = store
        self._variables = variables
        self._notifiers = notifiers

    async def read_history(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        pages: _Pages = {}
        return [await self._result(params, index, pages) for index in range(len(params.NodesToRead))]

    async def _result(
        self, params: ua.HistoryReadParameters, index: int, pages: _Pages
    ) -> ua.HistoryReadResult:
        details, item = params.HistoryReadDetails, params.NodesToRead[index]
        try:
            if item.NodeId not in self.iserver.aspace:
                raise ua.uaerrors.BadNodeIdUnknown
            if params.ReleaseContinuationPoints:
                return ua.HistoryReadResult()
            if isinstance(details, ua.ReadEventDetails) and item.NodeId in self._notifiers:
                return await self._events(details, item, _share(MAX_EVENTS, params))
            if _is_raw(details) and item.NodeId in self._variables:
                return await self._values(params, item, _share(MAX_VALUES, params))
            if isinstance(details, ua.ReadProcessedDetails) and item.NodeId in self._variables:
                return await self._processed(params, index, pages)
            raise ua.uaerrors.BadHistoryOperationUnsupported
        except ua.UaStatusCodeError as error:
            return ua.HistoryReadResult(StatusCode=ua.StatusCode(error.code))
        except Unavailable:
            return ua.HistoryReadResult(StatusCode=ua.StatusCode(ua.StatusCodes.BadDataUnavailable))

    async def _values(
        self, params: ua.HistoryReadParameters, item: ua.HistoryReadValueId, allowance: Allowance
    ) -> ua.HistoryReadResult:
        _check(params, item)
        details, series = params.HistoryReadDetails, series_of(item.NodeId)
        cursor = _cursor(details, item, details.ReturnBounds)
        page = await self._store.read(lambda database: read_values(database, series, cursor, allowance))
        left_out = _TIMESTAMPS_LEFT_OUT[params.TimestampsToReturn]
        values = [replace(value, **left_out) for value in page.items] if left_out else page.items
        return _answer(item, ua.HistoryData(DataValues=values), page.rest, empty=not values)

    async def _processed(
        self, params: ua.HistoryReadParameters, index: int, pages: _Pages
    ) -> ua.HistoryReadResult:
        details, item = params.HistoryReadDetails, params.NodesToRead[index]
        _check(params, item)
        if params.TimestampsToReturn is ua.TimestampsToReturn.Server:
            raise ua.uaerrors.BadTimestampNotSupported
        if len(details.AggregateType or ()) != len(params.NodesToRead):
            raise ua.uaerrors.BadAggregateListMismatch
        aggregate, series = details.AggregateType[index], series_of(item.NodeId)
        data_type = self.iserver.aspace.read_attribute_value(item.NodeId, ua.AttributeIds.DataType)
        if aggregate not in aggregates.AGGREGATES or data_type.Value.Value != _DOUBLE:
            raise ua.uaerrors.BadAggregateNotSupported
        point, step_us = item.ContinuationPoint, aggregates.interval_us(details)
        cursor = Cursor.resume(point, series) if point else aggregates.first_cursor(details)
        most, asked = _share(MAX_VALUES, params).rows, (series, cursor)

        def read(database: Database) -> Page[ua.DataValue]:
            if asked not in pages:
                pages[asked] = aggregates.read_intervals(database, series, cursor, step_us, most)
            page = pages[asked]
            return Page([aggregates.value_of(aggregate, interval) for interval in page.items], page.rest)

        page = await self._store.read(read)
        return _answer(item, ua.HistoryData(DataValues=page.items), page.rest, empty=not page.items)

    async def _events(
        self, details: ua.ReadEventDetails, item: ua.HistoryReadValueId, allowance: Allowance
    ) -> ua.HistoryReadResult:
        selector = EventSelector(self.iserver.aspace, details.Filter)
        sources = None if item.NodeId == SERVER_ID else self._sources_under(item.NodeId)
        cursor = _cursor(details, item, bounds=False)

        def select(body: bytes) -> tuple[ua.HistoryEventFieldList, int] | None:
            event = decoded(decode_event, body)
            origins = {getattr(event, name, None) for name in ("SourceNode", DEVICE_FIELD)}
            if (sources is not None and not origins & sources) or not selector.matches(event):
                return None
            fields = ua.HistoryEventFieldList(EventFields=selector.fields(event))
            return fields, len(struct_to_binary(fields))

        page = await self._store.read(
            lambda database: read_page(database, EVENT_SERIES, cursor, allowance, select)
        )
        return _answer(item, ua.HistoryEvent(Events=page.items), page.rest, empty=not page.items)

    def _sources_under(self, notifier: ua.NodeId) -> set[ua.NodeId]:
        found, waiting = set(), [notifier]
        while waiting:
            node_id = waiting.pop()
            if node_id not in found and (node := self.iserver.aspace.get(node_id)):
                found.add(node_id)
                waiting += [
                    reference.NodeId
                    for reference in node.references
                    if reference.IsForward and reference.ReferenceTypeId in _NOTIFIER_REFERENCES
                ]
        return found


_TIMESTAMPS_LEFT_OUT: dict[ua.TimestampsToReturn, dict[str, None]] = {
    ua.TimestampsToReturn.Both: {},
    ua.TimestampsToReturn.Source: {"ServerTimestamp": None},
    ua.TimestampsToReturn.Server: {"SourceTimestamp": None},
}


def _check(params: ua.HistoryReadParameters, item: ua.HistoryReadValueId) -> None:
    if params.TimestampsToReturn not in _TIMESTAMPS_LEFT_OUT:
        raise ua.uaerrors.BadTimestampsToReturnInvalid
    if item.IndexRange:
        raise ua.uaerrors.BadIndexRangeNoData


def _is_raw(details: object) -> bool:
    return isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified


def _share(rows: int, params: ua.HistoryReadParameters) -> Allowance:
    nodes = len(params.NodesToRead)
    return Allowance(max(rows // nodes, 1), max(MAX_BYTES // nodes, 1))


def _cursor(
    details: ua.ReadRawModifiedDetails | ua.ReadEventDetails, item: ua.HistoryReadValueId, bounds: bool
) -> Cursor:
    if item.ContinuationPoint:
        return Cursor.resume(item.ContinuationPoint, series_of(item.NodeId))
    return Cursor.begin(details.StartTime, details.EndTime, details.NumValuesPerNode, bounds)


def _answer(
    item: ua.HistoryReadValueId, data: ua.HistoryData | ua.HistoryEvent, rest: Cursor | None, empty: bool
) -> ua.HistoryReadResult:
    nothing_in_range = empty and rest is None and not item.ContinuationPoint
    return ua.HistoryReadResult(
        StatusCode=ua.StatusCode(ua.StatusCodes.GoodNoData if nothing_in_range else ua.StatusCodes.Good),
        ContinuationPoint=rest.point(series_of(item.NodeId)) if rest else None,
        HistoryData=data,
    )
