"""The variables of which each client has its own: M3.Requests and M3.Session."""

from functools import partial
from typing import Any

from asyncua import ua

from controller.mechanism.api.commands import Reply
from controller.model.nodes import Argument, DataType, Method, Scalar, Variable
from controller.model.triggers import REQUESTS, TRIGGERED
from controller.model.variables import VARIABLES
from controller.opcua.arguments import in_range
from controller.opcua.calls import Calls
from controller.opcua.space import Space
from controller.opcua.stack.nodes import status
from controller.opcua.stack.server import RepairedServer
from controller.opcua.values import data_value, node_id
from controller.security.roles import Caller

_VARIABLES = {node.path: node for node in REQUESTS if isinstance(node, Variable)}
_BLANK: dict[DataType, object] = {
    Scalar.BOOLEAN: False,
    Scalar.UINT32: 0,
    Scalar.DOUBLE: 0.0,
    Scalar.STRING: "",
}


class Requests:
    def __init__(self, server: RepairedServer, calls: Calls) -> None:
        self._access, self._calls = server.access, calls
        self._sessions: dict[str, dict[str, Any]] = {}
        """What each client wrote or was answered, as DataValues by path."""

    async def serve(self, space: Space) -> None:
        access = self._access
        for path, variable in _VARIABLES.items():
            await space.write(variable, _BLANK[variable.data_type])
            access.read_per_session(node_id(path), partial(self._read, path))
        for method in TRIGGERED:
            access.allow_write(
                node_id(f"{method.request_path}.Trigger"), method.role, partial(self._trigger, method)
            )
            for argument in method.inputs:
                path = f"{method.request_path}.{argument.name}"
                access.allow_write(node_id(path), method.role, partial(self._set_argument, path, argument))
        user, role = VARIABLES["M3.Session.User"], VARIABLES["M3.Session.Role"]
        access.read_per_session(node_id(user.path), lambda caller: data_value(user, caller.user))
        access.read_per_session(node_id(role.path), lambda caller: data_value(role, caller.role.label))
        access.on_session_closed(self._forget)

    def _forget(self, session_id: str) -> None:
        self._sessions.pop(session_id, None)

    def _read(self, path: str, caller: Caller) -> ua.DataValue | None:
        return self._sessions.get(caller.session_id, {}).get(path)

    async def _set_argument(self, path: str, argument: Argument, value: Any, caller: Caller) -> ua.StatusCode:
        if not in_range(value, argument):
            return status(ua.StatusCodes.BadOutOfRange)
        self._sessions.setdefault(caller.session_id, {})[path] = data_value(_VARIABLES[path], value)
        return status()

    async def _trigger(self, method: Method, value: bool, caller: Caller) -> ua.StatusCode:
        if not value:
            return status()
        own, path = self._sessions.setdefault(caller.session_id, {}), method.request_path

        async def show(name: str, value: object) -> None:
            own[f"{path}.{name}"] = data_value(_VARIABLES[f"{path}.{name}"], value)
            await self._access.refresh(node_id(f"{path}.{name}"))

        # A client that assumes its own write to stand needs to be told of the return to false.
        await show("Trigger", True)
        try:
            # After a reconnection the arguments read 0 again, and 0° is a valid target.
            if missing := [each.name for each in method.inputs if f"{path}.{each.name}" not in own]:
                outputs: Any = Reply(False, 0, f"Write {' and '.join(missing)} first, in this session.")
            else:
                values = [own[f"{path}.{each.name}"].Value.Value for each in method.inputs]
                outputs = await self._calls.perform(method, values, caller)
            for output, result in zip(method.outputs, outputs, strict=True):
                await show(f"Result.{output.name}", result)
            count = own.get(f"{path}.Result.Count")
            await show("Result.Count", count.Value.Value + 1 if count else 1)
        finally:
            await show("Trigger", False)
        return status()
