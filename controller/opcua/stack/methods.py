"""The standard methods that act on the caller's own subscriptions."""

from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.ua import uaerrors

from controller.opcua.stack.core import Core
from controller.opcua.stack.nodes import standard
from controller.opcua.stack.subscriptions.subscription import Subscription
from controller.security.roles import Role, current_caller


def link_standard_methods(core: Core) -> None:
    def refresh_subscription(subscription: Subscription) -> None:
        core.events.refresh(list(subscription.events.values()))

    def refresh_item(subscription: Subscription, item_id: int) -> None:
        if item_id not in subscription.events:
            raise uaerrors.BadMonitoredItemIdInvalid
        core.events.refresh([subscription.events[item_id]])

    _link(core, ua.ObjectIds.ConditionType_ConditionRefresh, 1, refresh_subscription)
    _link(core, ua.ObjectIds.ConditionType_ConditionRefresh2, 2, refresh_item)
    _link(core, ua.ObjectIds.Server_GetMonitoredItems, 1, _list_items)
    _link(core, ua.ObjectIds.Server_ResendData, 1, Subscription.resend)


def _list_items(subscription: Subscription) -> list[ua.Variant]:
    items = sorted({**subscription.values, **subscription.events}.items())
    columns = [item_id for item_id, _ in items], [item.client_handle for _, item in items]
    return [ua.Variant(column, ua.VariantType.UInt32) for column in columns]


def _link(core: Core, method: int, count: int, action: Callable[..., Any]) -> None:
    """Each takes `count` numbers, of which the first is a subscription's id."""

    async def handler(_object_id: ua.NodeId, *arguments: ua.Variant) -> Any:
        if len(arguments) != count:
            raise uaerrors.BadArgumentsMissing if len(arguments) < count else uaerrors.BadTooManyArguments
        numbers = [each.Value for each in arguments]
        if any(type(each) is not int for each in numbers):
            raise uaerrors.BadInvalidArgument
        subscription = core.subscriptions.get(numbers[0])
        if subscription is None:
            raise uaerrors.BadSubscriptionIdInvalid
        if subscription.owner.caller.session_id != current_caller().session_id:
            raise uaerrors.BadUserAccessDenied
        return action(subscription, *numbers[1:])

    core.aspace.add_method_callback(standard(method), handler)
    core.access.allow_call(standard(method), Role.VIEWER)
