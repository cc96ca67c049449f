"""Imports that cost less time and memory, for the start of the controller's three processes."""

import contextlib
import gc
import os
import sys
from collections.abc import Iterator

_UNUSED = ("aiohttp", "greenlet", "rich", "watchfiles")
"""Libraries load these if they can, for what no process here does: together 0.2 s and 12 MB."""
_ENVIRONMENT = {
    "MATPLOTLIB": "false",  # Else NiceGUI imports it, for plots that the panel does not use.
    "OPENBLAS_NUM_THREADS": "1",  # Else numpy starts a thread for each processor, and they spin.
    "PYDANTIC_DISABLE_PLUGINS": "1",  # Else pydantic searches every installed package for them.
}


@contextlib.contextmanager
def lean_imports() -> Iterator[None]:
    """What the block imports stays for good, so the garbage collector looks at it once and never again."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    hidden: dict[str, None] = {name: None for name in _UNUSED if name not in sys.modules}
    sys.modules.update(hidden)  # type: ignore[arg-type]  # None makes an import fail.
    gc.disable()
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
        gc.collect()
        gc.freeze()
        gc.enable()
