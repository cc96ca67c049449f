"""The core's types as plain JSON data. pydantic turns such data back into them."""

from typing import Any


def named(value: Any) -> Any:
    """Named tuples become objects, so that a later release can add a field anywhere."""
    if hasattr(value, "_asdict"):
        return {name: named(field) for name, field in value._asdict().items()}
    if isinstance(value, tuple | list):
        return [named(item) for item in value]
    return value
