"""The `simulator` fixture. pytest loads this wherever the package is installed, so it imports little."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from controller.simulation.testbed import Simulator

__all__ = ["simulator"]


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "simulator(*overrides, speed=50, config=None): options for the M3 simulator fixture"
    )


@pytest.fixture
def simulator(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator["Simulator"]:
    """An M3 controller on a simulated machine, just switched on: client, url, truth, set, fault, clear."""
    from controller.simulation.testbed import run_simulator

    marker = request.node.get_closest_marker("simulator")
    overrides, options = (marker.args, marker.kwargs) if marker else ((), {})
    with run_simulator(tmp_path_factory.mktemp("m3"), *overrides, **options) as running:
        yield running
