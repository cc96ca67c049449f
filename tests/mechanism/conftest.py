import sys

import pytest

from controller.simulation.rig import Rig


@pytest.fixture(autouse=True)
def _machine_runs_untraced(request, monkeypatch):
    """Measuring coverage slows every call down, and most calls are the simulator's."""
    serve_lines = Rig._serve_lines

    def untraced(rig):
        tracer = sys.gettrace()
        sys.settrace(None)
        try:
            serve_lines(rig)
        finally:
            sys.settrace(tracer)

    if request.config.getoption("cov_source", None):
        monkeypatch.setattr(Rig, "_serve_lines", untraced)
