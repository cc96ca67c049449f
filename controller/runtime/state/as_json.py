"""The core's types as plain JSON data. pydantic turns such data back into them."""

from dataclasses import is_dataclass
from typing import Any


def named(value: Any) -> Any:
    """Named tuples and dataclasses become objects, so that a later release can add a field anywhere."""
    if hasattr(value, "_asdict"):
        return {name: named(field) for name, field in value._asdict().items()}
    if is_dataclass(value):
        return named(vars(value))
    if isinstance(value, dict):
        return {name: named(field) for name, field in value.items()}
    if isinstance(value, tuple | list):
        return [named(item) for item in value]
    return value
