"""Each command again as variables, for clients that cannot call methods."""

from collections.abc import Iterator

from controller.model.methods import METHODS
from controller.model.nodes import Group, Method, Scalar, Variable

TRIGGERED = tuple(method for method in METHODS.values() if not method.is_query)


def _request(method: Method) -> Iterator[Group | Variable]:
    path, role = method.request_path, method.role
    yield Group(path, method.description)
    for argument in method.inputs:
        yield Variable(f"{path}.{argument.name}", argument.description, argument.data_type, write_role=role)
    yield Variable(
        f"{path}.Trigger",
        "Write true to send the command. When the write returns, it is false again and Result is filled in.",
        Scalar.BOOLEAN,
        write_role=role,
    )
    yield Group(f"{path}.Result", "The answer to this client's last trigger.")
    for output in method.outputs:
        yield Variable(f"{path}.Result.{output.name}", output.description, output.data_type)
    yield Variable(f"{path}.Result.Count", "Counts this client's triggers.", Scalar.UINT32)


REQUESTS: tuple[Group | Variable, ...] = (
    Group("M3.Requests", "The commands as variables. Each client has its own arguments and results."),
    *(node for method in TRIGGERED for node in _request(method)),
)
