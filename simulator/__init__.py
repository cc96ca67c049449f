"""A physical model of the deviator and its devices, on a clock of its own. It is not public.

It imports nothing else of the project, so it shares no parameter or conversion with what it tests. `machine`
joins `mechanics` and `devices`; `control` and `wires` open that to other processes.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from simulator.errors import SimulatorError

if TYPE_CHECKING:
    from simulator.faults import FAULTS, ONE_SHOT_FAULTS
    from simulator.machine import Machine
    from simulator.parameters import Parameters, load_parameters
    from simulator.storage import restore, save
    from simulator.truth import Truth
    from simulator.variation import ideal, varied

__all__ = [
    "FAULTS",
    "ONE_SHOT_FAULTS",
    "Machine",
    "Parameters",
    "SimulatorError",
    "Truth",
    "ideal",
    "load_parameters",
    "restore",
    "save",
    "varied",
]

# Every pytest run and every `m3` command imports this package, so pydantic is loaded only on demand.
_MODULES = {
    "FAULTS": "faults",
    "ONE_SHOT_FAULTS": "faults",
    "Machine": "machine",
    "Parameters": "parameters",
    "Truth": "truth",
    "load_parameters": "parameters",
    "restore": "storage",
    "save": "storage",
    "ideal": "variation",
    "varied": "variation",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'simulator' has no attribute {name!r}")
        return getattr(import_module(f"simulator.{_MODULES[name]}"), name)
