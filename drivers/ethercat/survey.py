"""A short look at the terminals from outside a scan. The relay stays open and the scale keeps its count."""

import time
from typing import NamedTuple

from drivers.ethercat.bus import SCALE, SCALE_INPUTS, Bus, BusError
from drivers.ethercat.terminals import RETRY_S, Terminals, TerminalsConfig, patiently
from drivers.protocols import SensorStatus

_PERIOD_S = 0.01
_FRAMES = round(RETRY_S / _PERIOD_S) + 10
"""Long enough for `Terminals` to give up on a first contact, and say why."""


class Survey(NamedTuple):
    status: SensorStatus
    frames: int
    round_trips_s: list[float]
    """Of the frames that returned in time."""


def survey(bus: Bus, config: TerminalsConfig) -> Survey:
    """Blocks for a few seconds. Raises OSError if the bus does not start."""
    patiently(bus.open)
    try:
        count, round_trips_s = 0, []
        for _ in range(_FRAMES):
            started_s = time.monotonic()
            if SCALE in (inputs := bus.exchange({}) or {}):
                round_trips_s.append(time.monotonic() - started_s)
                count = SCALE_INPUTS.unpack(inputs[SCALE])[1]
            time.sleep(_PERIOD_S / 10)
        if not round_trips_s:
            raise BusError("The terminals start, but return no frame in time: check the EtherCAT cable.")
        # Taking the present count for the mark avoids a preset, which would cost the tilt its reference.
        terminals = Terminals(bus, config, resume_mark=count)
        terminals.open()
        for frame in range(_FRAMES):
            status = terminals.read(frame * _PERIOD_S)
            if status.bus_up and status.encoder_counts.valid and status.scale_counts.valid:
                break
            time.sleep(_PERIOD_S)
        return Survey(status, _FRAMES, round_trips_s)
    finally:
        bus.close()
