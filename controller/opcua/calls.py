"""Serves the methods: checks a call, has the core or the server do it, and leaves the audit event."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.ua import uaerrors

from controller.mechanism.api.commands import Reply
from controller.model.methods import METHODS
from controller.model.nodes import ROOT, Argument, Method
from controller.model.variables import OBJECT_TYPES
from controller.opcua.arguments import decode
from controller.opcua.command_log import CommandLog
from controller.opcua.events import Call
from controller.opcua.nodes.layout import type_members
from controller.opcua.nodes.values import node_id, variant
from controller.opcua.stack.nodes import status
from controller.opcua.stack.server import UaServer
from controller.runtime.link.messages import Unanswered
from controller.security.roles import Caller, current_caller

Work = Callable[..., Awaitable[Sequence[Any]]]


class Calls:
    def __init__(
        self, server: UaServer, submit: Work, command_log: CommandLog, own: Mapping[str, Work]
    ) -> None:
        """`own` has the work of the methods that are not simply a command for the core, by path."""
        self._submit, self._command_log, self._own = submit, command_log, own
        # A client may name a method by the object's node for it, or by that of the object's type.
        of_types = (node for name in OBJECT_TYPES for node in type_members(name) if isinstance(node, Method))
        for method in (*METHODS.values(), *of_types):
            server.link_method(server.get_node(node_id(method.path)), partial(self._on_call, method.name))
            server.access.allow_call(node_id(method.path), method.role)
            if method.name == "Stop":
                server.access.let_overtake(node_id(method.path))

    async def perform(self, method: Method, values: Sequence[Any], caller: Caller) -> Sequence[Any]:
        """The outputs of a call whose role and arguments have been checked."""
        # A client that hangs up must not take the audit event, or the storing of its Teach, with it.
        try:
            return await asyncio.shield(self._perform(method, values, caller))
        except Unanswered:
            raise uaerrors.BadTimeout from None

    async def _perform(self, method: Method, values: Sequence[Any], caller: Caller) -> Sequence[Any]:
        name = method.name
        if method.path in self._own:
            outputs = await self._own[method.path](*values)
        else:
            assert method.command is not None
            command = method.command(*values)
            name, outputs = type(command).__name__, await self._submit(command)
        if isinstance(outputs, Reply):
            arguments = tuple(map(_for_audit, method.inputs, values))
            call = Call(caller, method.path.removeprefix(f"{ROOT}."), node_id(method.path), arguments)
            await self._command_log.answered(call, outputs, name)
        return outputs

    async def _on_call(self, name: str, parent: ua.NodeId, *arguments: ua.Variant) -> ua.CallMethodResult:
        method = METHODS.get(f"{parent.Identifier!s}.{name}")
        if method is None or parent != node_id(method.parent):
            return ua.CallMethodResult(status(ua.StatusCodes.BadMethodInvalid))
        values = decode(arguments, method.inputs)
        if isinstance(values, ua.CallMethodResult):
            return values
        outputs = await self.perform(method, values, current_caller())
        typed = [
            variant(output.data_type, value) for output, value in zip(method.outputs, outputs, strict=True)
        ]
        return ua.CallMethodResult(OutputArguments=typed)


def _for_audit(argument: Argument, value: Any) -> ua.Variant:
    # A whole file would swamp the trail, and make its comments public. The reply lists what it changes.
    whole_file = argument.max_length > Argument.max_length
    return variant(argument.data_type, f"{len(value)} characters" if whole_file else value)
