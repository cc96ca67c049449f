"""One scan: read the drivers, run the core, write the drivers. The same on hardware and in the simulator."""

from collections.abc import Sequence

from controller.mechanism.api.commands import Command
from controller.mechanism.api.io import Inputs, Outputs
from controller.mechanism.deviator import Deviator
from controller.runtime.recording.recorder import Recorder
from drivers.protocols import Drive, DriveDemand, Sensors


class Scanner:
    def __init__(self, core: Deviator, drives: Sequence[Drive], sensors: Sensors) -> None:
        """The drives are POS, ABL and tilt."""
        self.core = core
        self.recorder: Recorder | None = None
        self.storing = False
        self.storage_problem = ""
        self._pos, self._abl, self._tilt = drives
        self._sensors = sensors
        self._last = Outputs(DriveDemand(), DriveDemand(), DriveDemand(), motor_power=False, at_rest=True)

    @property
    def at_rest(self) -> bool:
        return self._last.at_rest

    def scan(self, now_s: float, dt_s: float, commands: Sequence[Command] = ()) -> Outputs:
        inputs = self._read(now_s)
        if self.recorder is None:
            return self._write(self.core.scan(inputs, dt_s, commands), now_s)
        self.recorder.before_scan(self.core, self._last.at_rest)
        outputs = None
        try:
            outputs = self.core.scan(inputs, dt_s, commands)
            return self._write(outputs, now_s)
        finally:  # The inputs that made the core fail are the ones most worth having.
            self.recorder.after_scan(self.core, dt_s, inputs, commands, outputs)

    def brake(self, now_s: float, *, power_off: bool) -> None:
        """A scan without the core, for when that has failed: zero speed, and in the end no power."""
        self._read(now_s)
        last = self._last
        pos, abl, tilt = (
            DriveDemand() if power_off else demand._replace(speed_rpm=0)
            for demand in (last.pos, last.abl, last.tilt)
        )
        self._write(Outputs(pos, abl, tilt, last.motor_power and not power_off, at_rest=False), now_s)

    def _read(self, now_s: float) -> Inputs:
        return Inputs(
            self._pos.read(now_s),
            self._abl.read(now_s),
            self._tilt.read(now_s),
            self._sensors.read(now_s),
            self.storing,
            self.storage_problem,
        )

    def _write(self, outputs: Outputs, now_s: float) -> Outputs:
        self._last = outputs
        self._pos.write(outputs.pos, now_s)
        self._abl.write(outputs.abl, now_s)
        self._tilt.write(outputs.tilt, now_s)
        self._sensors.write(outputs.motor_power, outputs.at_rest, now_s)
        return outputs
