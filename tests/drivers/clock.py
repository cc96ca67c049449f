"""Code that blocks, on the simulated machine's clock."""

import types


def run_on_machine_time(monkeypatch, machine, *modules):
    """In these modules, a sleep advances the machine."""
    clock = types.SimpleNamespace(monotonic=lambda: machine.time_s, sleep=machine.advance)
    for module in modules:
        monkeypatch.setattr(module, "time", clock)
