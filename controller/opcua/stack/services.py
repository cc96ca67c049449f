"""The services of an activated session. Any that is not listed here is refused."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.ua import uaerrors

from controller.opcua.stack import browse
from controller.opcua.stack.core import Core
from controller.opcua.stack.nodes import status
from controller.opcua.stack.session import Session
from controller.opcua.stack.turns import in_turns
from controller.opcua.stack.values import check_encoding, cut, parse_range, stamped


async def _read(core: Core, session: Session, params: ua.ReadParameters) -> Any:
    def finish(target: ua.ReadValueId, value: ua.DataValue) -> ua.DataValue:
        try:
            if target.NodeId in core.aspace:
                check_encoding(core.aspace, target)
            return stamped(cut(value, parse_range(target.IndexRange)), params.TimestampsToReturn)
        except ua.UaStatusCodeError as error:
            return ua.DataValue(StatusCode=status(error.code))

    if not params.MaxAge >= 0:
        raise uaerrors.BadMaxAgeInvalid
    # In one go, so that the values of one Read belong together.
    read = core.access.read
    found = [(each, read(each.NodeId, each.AttributeId, session.caller)) for each in params.NodesToRead]
    return ua.ReadResponse(Results=[finish(*each) async for each in in_turns(found)])


async def _write(core: Core, session: Session, params: ua.WriteParameters) -> Any:
    return ua.WriteResponse(Results=await core.access.write(params.NodesToWrite, session.caller))


async def _call(core: Core, session: Session, params: ua.CallParameters) -> Any:
    call = core.access.call
    results = [await call(each, session.caller) async for each in in_turns(params.MethodsToCall)]
    return ua.CallResponse(Results=results)


async def _history_read(core: Core, session: Session, params: ua.HistoryReadParameters) -> Any:
    return ua.HistoryReadResponse(Results=await core.history_manager.read_history(params))


async def _browse(core: Core, session: Session, params: ua.BrowseParameters) -> Any:
    if not params.View.ViewId.is_null():
        raise uaerrors.BadViewIdUnknown
    size, points = params.RequestedMaxReferencesPerNode, session.browse_points
    earlier = list(points)
    pages = [
        core.view_service.first_page(each, size, points, earlier)
        async for each in in_turns(params.NodesToBrowse)
    ]
    return ua.BrowseResponse(Results=pages)


async def _browse_next(core: Core, session: Session, params: ua.BrowseNextParameters) -> Any:
    release = params.ReleaseContinuationPoints
    pages = [browse.next_page(session.browse_points, point, release) for point in params.ContinuationPoints]
    return ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(pages))


async def _translate(core: Core, session: Session, params: ua.TranslateBrowsePathsToNodeIdsParameters) -> Any:
    results = [core.view_service.translate(path) async for path in in_turns(params.BrowsePaths)]
    return ua.TranslateBrowsePathsToNodeIdsResponse(Results=results)


async def _register(core: Core, session: Session, params: ua.RegisterNodesParameters) -> Any:
    return ua.RegisterNodesResponse(Parameters=ua.RegisterNodesResult(params.NodesToRegister))


async def _unregister(core: Core, session: Session, params: ua.UnregisterNodesParameters) -> Any:
    return ua.UnregisterNodesResponse()


async def _create_subscription(core: Core, session: Session, params: ua.CreateSubscriptionParameters) -> Any:
    new = core.subscriptions.open(session, params)
    result = ua.CreateSubscriptionResult(new.id, new.interval_ms, new.lifetime_count, new.keep_alive_count)
    return ua.CreateSubscriptionResponse(Parameters=result)


async def _modify_subscription(core: Core, session: Session, params: ua.ModifySubscriptionParameters) -> Any:
    own = session.subscription(params.SubscriptionId)
    own.configure(params)
    result = ua.ModifySubscriptionResult(own.interval_ms, own.lifetime_count, own.keep_alive_count)
    return ua.ModifySubscriptionResponse(Parameters=result)


def _ownership(session: Session, subscription_id: int) -> ua.StatusCode:
    owned = subscription_id in session.subscriptions
    return status() if owned else status(ua.StatusCodes.BadSubscriptionIdInvalid)


async def _set_publishing_mode(core: Core, session: Session, params: ua.SetPublishingModeParameters) -> Any:
    results = [_ownership(session, each) for each in params.SubscriptionIds]
    for each in session.subscriptions.keys() & params.SubscriptionIds:
        session.subscription(each).enabled = params.PublishingEnabled
    return ua.SetPublishingModeResponse(Parameters=ua.SetPublishingModeResult(results))


async def _delete_subscriptions(
    core: Core, session: Session, params: ua.DeleteSubscriptionsParameters
) -> Any:
    results = []
    for each in params.SubscriptionIds:
        results.append(_ownership(session, each))
        if each in session.subscriptions:
            session.subscription(each).delete()
    session.publishing.serve()
    return ua.DeleteSubscriptionsResponse(Results=results)


async def _transfer(core: Core, session: Session, params: ua.TransferSubscriptionsParameters) -> Any:
    def transfer(subscription_id: int) -> ua.TransferResult:
        limits = core.limits
        subscription = core.subscriptions.get(subscription_id)
        if subscription is None:
            return ua.TransferResult(status(ua.StatusCodes.BadSubscriptionIdInvalid))
        if (previous := subscription.owner) is not session:
            if previous.client != session.client:
                return ua.TransferResult(status(ua.StatusCodes.BadUserAccessDenied))
            held = [subscription, *session.subscriptions.values()]
            if len(held) > limits.subscriptions_per_session or sum(map(len, held)) > limits.items_per_session:
                return ua.TransferResult(status(ua.StatusCodes.BadTooManySubscriptions))
            subscription.move_to(session)
        if params.SendInitialValues:
            subscription.resend()
        return ua.TransferResult(status(), list(subscription.unacknowledged))

    results = [transfer(each) for each in params.SubscriptionIds]
    return ua.TransferSubscriptionsResponse(Parameters=ua.TransferSubscriptionsResult(results))


async def _republish(core: Core, session: Session, params: ua.RepublishParameters) -> Any:
    message = session.subscription(params.SubscriptionId).unacknowledged.get(params.RetransmitSequenceNumber)
    if message is None:
        raise uaerrors.BadMessageNotAvailable
    return ua.RepublishResponse(NotificationMessage=message)


async def _create_items(core: Core, session: Session, params: ua.CreateMonitoredItemsParameters) -> Any:
    # Looked up for each item: the subscription may go between two turns.
    results = [
        session.subscription(params.SubscriptionId).create_item(each, params.TimestampsToReturn)
        async for each in in_turns(params.ItemsToCreate)
    ]
    return ua.CreateMonitoredItemsResponse(Results=results)


async def _modify_items(core: Core, session: Session, params: ua.ModifyMonitoredItemsParameters) -> Any:
    own, timestamps = session.subscription(params.SubscriptionId), params.TimestampsToReturn
    results = [own.modify_item(each, timestamps) async for each in in_turns(params.ItemsToModify)]
    return ua.ModifyMonitoredItemsResponse(Results=results)


async def _set_monitoring_mode(core: Core, session: Session, params: ua.SetMonitoringModeParameters) -> Any:
    own = session.subscription(params.SubscriptionId)
    results = [
        own.set_item_mode(each, params.MonitoringMode) async for each in in_turns(params.MonitoredItemIds)
    ]
    return ua.SetMonitoringModeResponse(Parameters=ua.SetMonitoringModeResult(results))


async def _set_triggering(core: Core, session: Session, params: ua.SetTriggeringParameters) -> Any:
    count = len(params.LinksToAdd or ()) + len(params.LinksToRemove or ())
    if not 0 < count <= core.limits.items_per_call:
        raise uaerrors.BadTooManyOperations if count else uaerrors.BadNothingToDo
    return ua.SetTriggeringResponse(
        Parameters=session.subscription(params.SubscriptionId).set_triggering(params)
    )


async def _delete_items(core: Core, session: Session, params: ua.DeleteMonitoredItemsParameters) -> Any:
    own = session.subscription(params.SubscriptionId)
    return ua.DeleteMonitoredItemsResponse(
        Results=[own.delete_item(each) async for each in in_turns(params.MonitoredItemIds)]
    )


@dataclass(frozen=True)
class Service:
    handler: Callable[[Core, Session, Any], Awaitable[Any]]
    operations: str = ""
    """The parameter that lists the operations."""
    limit: str = ""
    """The field of `Limits` that bounds them."""


SERVICES = {
    "Read": Service(_read, "NodesToRead", "nodes_per_read"),
    "Write": Service(_write, "NodesToWrite", "nodes_per_write"),
    "Call": Service(_call, "MethodsToCall", "methods_per_call"),
    "HistoryRead": Service(_history_read, "NodesToRead", "nodes_per_history_read"),
    "Browse": Service(_browse, "NodesToBrowse", "nodes_per_browse"),
    "BrowseNext": Service(_browse_next, "ContinuationPoints", "nodes_per_browse"),
    "TranslateBrowsePathsToNodeIds": Service(_translate, "BrowsePaths", "nodes_per_browse"),
    "RegisterNodes": Service(_register, "NodesToRegister", "nodes_per_read"),
    "UnregisterNodes": Service(_unregister, "NodesToUnregister", "nodes_per_read"),
    "CreateSubscription": Service(_create_subscription),
    "ModifySubscription": Service(_modify_subscription),
    "SetPublishingMode": Service(_set_publishing_mode, "SubscriptionIds", "subscriptions"),
    "DeleteSubscriptions": Service(_delete_subscriptions, "SubscriptionIds", "subscriptions"),
    "TransferSubscriptions": Service(_transfer, "SubscriptionIds", "subscriptions"),
    "Republish": Service(_republish),
    "CreateMonitoredItems": Service(_create_items, "ItemsToCreate", "items_per_call"),
    "ModifyMonitoredItems": Service(_modify_items, "ItemsToModify", "items_per_call"),
    "SetMonitoringMode": Service(_set_monitoring_mode, "MonitoredItemIds", "items_per_call"),
    "SetTriggering": Service(_set_triggering),
    "DeleteMonitoredItems": Service(_delete_items, "MonitoredItemIds", "items_per_call"),
}
