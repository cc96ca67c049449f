"""The variables of which each client has its own: M3.Requests and M3.Session."""

from functools import partial
from typing import Any

from asyncua import ua

from controller.mechanism.api.commands import Reply
from controller.model.nodes import DataType, Method, Scalar, Variable
from controller.model.triggers import REQUESTS, TRIGGERED
from controller.model.variables import VARIABLES
from controller.opcua.arguments import written_argument
from controller.opcua.calls import Calls
from controller.opcua.nodes.space import Space
from controller.opcua.nodes.values import data_value, node_id
from controller.opcua.stack.nodes import status
from controller.opcua.stack.server import UaServer
from controller.security.roles import Caller

_VARIABLES = {node.path: node for node in REQUESTS if isinstance(node, Variable)}
_ARGUMENTS = {
    node_id(path): path
    for path in (f"{method.request_path}.{each.name}" for method in TRIGGERED for each in method.inputs)
}
_BLANK: dict[DataType, object] = {
    Scalar.BOOLEAN: False,
    Scalar.UINT32: 0,
    Scalar.DOUBLE: 0.0,
    Scalar.STRING: "",
}


class Requests:
    def __init__(self, server: UaServer, calls: Calls) -> None:
        self._access, self._calls = server.access, calls
        self._sessions: dict[str, dict[str, Any]] = {}
        """What each client wrote or was answered, as DataValues by path."""
        self._refused: dict[str, dict[str, str]] = {}
        """For each client, the status of each argument whose last write was refused."""

    async def serve(self, space: Space) -> None:
        access = self._access
        for path, variable in _VARIABLES.items():
            await space.write(variable, _BLANK[variable.data_type])
            access.read_per_session(node_id(path), partial(self._read, path))
        for method in TRIGGERED:
            paths = [f"{method.request_path}.{argument.name}" for argument in method.inputs]
            for path, argument in zip(paths, method.inputs, strict=True):
                store, check = partial(self._set_argument, path), partial(written_argument, argument)
                access.allow_write(node_id(path), method.role, store, check=check)
            trigger, arguments = node_id(f"{method.request_path}.Trigger"), list(map(node_id, paths))
            access.allow_write(trigger, method.role, partial(self._trigger, method), after=arguments)
            if method.name == "Stop":
                access.let_overtake(trigger)
        user, role = VARIABLES["M3.Session.User"], VARIABLES["M3.Session.Role"]
        access.read_per_session(node_id(user.path), lambda caller: data_value(user, caller.user))
        access.read_per_session(node_id(role.path), lambda caller: data_value(role, caller.role.label))
        access.on_session_closed(self._forget)
        access.on_bad_status(self._note_refusal)

    def _forget(self, session_id: str) -> None:
        self._sessions.pop(session_id, None)
        self._refused.pop(session_id, None)

    async def _note_refusal(
        self, request: ua.CallMethodRequest | ua.WriteValue, caller: Caller, result: ua.StatusCode
    ) -> None:
        """The variable keeps its old value, but that is no longer what the client wants."""
        if not isinstance(request, ua.WriteValue) or request.AttributeId != ua.AttributeIds.Value:
            return
        # A Write that was refused as a whole may have held any of them.
        for node in _ARGUMENTS if request.NodeId.is_null() else _ARGUMENTS.keys() & [request.NodeId]:
            self._refused.setdefault(caller.session_id, {})[_ARGUMENTS[node]] = result.name

    def _read(self, path: str, caller: Caller) -> ua.DataValue | None:
        return self._sessions.get(caller.session_id, {}).get(path)

    async def _set_argument(self, path: str, value: Any, caller: Caller) -> ua.StatusCode:
        self._refused.get(caller.session_id, {}).pop(path, None)
        self._sessions.setdefault(caller.session_id, {})[path] = data_value(_VARIABLES[path], value)
        return status()

    def _obstacle(self, method: Method, caller: Caller) -> str:
        own, refused = self._sessions[caller.session_id], self._refused.get(caller.session_id, {})
        paths = {each.name: f"{method.request_path}.{each.name}" for each in method.inputs}
        for name, path in paths.items():
            if path in refused:
                return f"The last write of {name} was refused with {refused[path]}. Write it again."
        # After a reconnection the arguments read 0 again, and 0° is a valid target.
        missing = [name for name, path in paths.items() if path not in own]
        return f"Write {' and '.join(missing)} first, in this session." if missing else ""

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
            if obstacle := self._obstacle(method, caller):
                outputs: Any = Reply(False, 0, obstacle)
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
