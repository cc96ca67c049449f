"""What a declaration looks like. A path such as `M3.Rotation.Angle` is both browse path and NodeId."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import Any

from controller.mechanism.api.commands import Command
from controller.security.roles import Role
from controller.settings.schema import Settings
from controller.settings.units import Unit

NAMESPACE = "urn:m3-deviator"
ROOT = "M3"

Span = tuple[float, float]


class Scalar(Enum):
    """The values are OPC UA's names."""

    BOOLEAN = "Boolean"
    INT32 = "Int32"
    UINT32 = "UInt32"
    DOUBLE = "Double"
    STRING = "String"
    DATE_TIME = "DateTime"


DataType = Scalar | type[IntEnum]


def type_name(data_type: DataType) -> str:
    return data_type.value if isinstance(data_type, Scalar) else f"{ROOT}{data_type.__name__}"


def enum_labels(enumeration: type[IntEnum]) -> list[str]:
    return [member.name.title() for member in enumeration]


@dataclass(frozen=True)
class Declared:
    path: str
    description: str

    @property
    def parent(self) -> str:
        return self.path.rpartition(".")[0]

    @property
    def name(self) -> str:
        return self.path.rpartition(".")[2]


@dataclass(frozen=True)
class Group(Declared):
    """An object."""

    object_type: str | None = None


@dataclass(frozen=True)
class Variable(Declared):
    data_type: DataType
    source: Callable[[Any], object] | None = None
    """Picks the value, or None if unknown, from the scan's status. Without it, the server keeps the value."""
    unit: Unit | None = None
    span: Span | Callable[[Settings], Span] | None = None
    """The range in normal operation."""
    array: bool = False
    historised: bool = False
    write_role: Role | None = None

    def span_for(self, settings: Settings) -> Span | None:
        return self.span(settings) if callable(self.span) else self.span


@dataclass(frozen=True)
class Argument:
    name: str
    data_type: DataType
    description: str
    max_length: int = 1000
    """Of a string."""


REPLY = (
    Argument("Accepted", Scalar.BOOLEAN, "Whether the command was taken."),
    Argument("CommandId", Scalar.UINT32, "For GetCommand. 0 if refused, or if there is nothing to follow."),
    Argument("Reason", Scalar.STRING, "Why it was refused, or a remark on what was accepted."),
)


@dataclass(frozen=True)
class Method(Declared):
    role: Role
    inputs: tuple[Argument, ...] = ()
    command: Callable[..., Command] | None = None
    """Makes the core's command from the inputs. Without it, the server does the work."""
    outputs: tuple[Argument, ...] = REPLY

    @property
    def is_query(self) -> bool:
        """A query changes nothing, so it has no trigger and leaves no audit event."""
        return self.outputs != REPLY

    @property
    def request_path(self) -> str:
        """Its trigger variables: `M3.Rotation.MoveTo` has them in `M3.Requests.RotationMoveTo`."""
        return f"{ROOT}.Requests.{self.path.removeprefix(ROOT).replace('.', '')}"
