"""All that the core knows of drives and sensors. Public: another bus is one class that fits these protocols.

No method here may block. `now_s` is the scan's clock, real or virtual; drivers read no other.

A *mark* is a random number that a driver leaves in a device's volatile memory. While the mark stays the same,
the device's count is unbroken. A driver draws a new one whenever counts may have been lost.
"""

from enum import Enum
from typing import NamedTuple, Protocol

__all__ = [
    "COUNTS_PER_TURN",
    "Drive",
    "DriveDemand",
    "DriveProblem",
    "DriveStatus",
    "Reading",
    "SensorStatus",
    "Sensors",
    "Switches",
]

SCAN_S = 0.01
"""From one `read` and `write` to the next."""
COUNTS_PER_TURN = 3000
"""Hall increments in one turn of a motor."""


class Reading(NamedTuple):
    """The last good value. It is never replaced by 0: it turns invalid, and ages."""

    value: int = 0
    valid: bool = False
    age_s: float = 0.0
    """Time since the device took the sample, as well as the driver can tell."""


class DriveProblem(Enum):
    """Why a drive cannot be used. It is reported for as long as it lasts; the core latches it."""

    NO_LINK = "no_link"
    """The port is missing, or the drive does not answer."""
    WRONG_DRIVE = "wrong_drive"
    """Another serial number than the configured one answers."""
    SETTING_REFUSED = "setting_refused"
    """A setting or the fence did not read back as written, or a stored one is unusable."""
    COUNT_LOST = "count_lost"
    """The drive has restarted, or its count has jumped. A new mark follows."""
    OVER_TEMPERATURE = "over_temperature"
    OVER_VOLTAGE = "over_voltage"
    POWER_LOST = "power_lost"
    """The power stage is off, although it was switched on."""


class DriveStatus(NamedTuple):
    ready: bool = False
    """Set up, verified and answering."""
    problem: DriveProblem | None = None
    """None while the driver is still making first contact, too."""
    detail: str = ""
    """The problem as a sentence that names the drive and the likely cause."""
    enabled: bool = False
    """The power stage is on, as the drive last confirmed it."""
    position_counts: Reading = Reading()
    """Unbroken while `mark` stays the same, however often the driver shifts the drive's origin."""
    speed_rpm: float = 0.0
    current_ma: Reading = Reading()
    """Magnitude only."""
    temperature_c: Reading = Reading()
    mark: int = 0
    """0 until first contact. It keeps its value while the link is down."""
    origin_counts: int = 0
    """`position_counts` minus the drive's own count. With `mark`, what a driver needs to resume."""
    cycle_s: float = SCAN_S
    """The usual time, in motion, between two positions, or two speeds sent. It depends on the line alone."""
    link_errors: int = 0
    identity: str = ""
    """Type and serial number."""
    warning: str = ""
    """A sentence on what is doubtful in the drive's settings, though not enough to refuse it."""
    blocked: str = ""
    """A sentence, while the drive's own limit inputs bar the speed that is asked of it."""


class DriveDemand(NamedTuple):
    enable: bool = False
    speed_rpm: int = 0
    current_limit_ma: int = 0
    fence_counts: int = 0
    """How far the motor may run on from its last reported position, in the direction of `speed_rpm`, if the
    host falls silent. The driver sends no speed until the drive itself enforces that."""
    unblocked: bool = False
    """The motor must pass a limit switch. A drive that stops at its own limit inputs does not, for as long as
    this and `enable` hold."""


class Drive(Protocol):
    def read(self, now_s: float) -> DriveStatus: ...

    def write(self, demand: DriveDemand, now_s: float) -> None: ...


class Switches(NamedTuple):
    """True means active, whatever the wiring's polarity."""

    rotation_low: bool = False
    rotation_high: bool = False
    tilt_low: bool = False
    tilt_high: bool = False
    inhibit: bool = False
    """False where no inhibit input is configured; True on a broken wire."""
    valid: bool = False
    age_s: float = 0.0


class SensorStatus(NamedTuple):
    encoder_counts: Reading = Reading()
    """The absolute encoder's 29 bits, as it reports them."""
    scale_counts: Reading = Reading()
    """Signed, from an arbitrary zero; unbroken while `scale_mark` stays the same."""
    scale_mark: int = 0
    """0 until first contact. It keeps its value while the bus is down."""
    switches: Switches = Switches()
    bus_up: bool = False
    detail: str = ""
    """Why something is invalid, with the likely cause. Empty during first contact."""
    link_errors: int = 0
    scale_pulse_counts: int | None = None
    """`scale_counts` at the last pulse of the reference mark; None if there was none in this count."""
    scale_pulses: int = 0
    """Rises with each such pulse."""


class Sensors(Protocol):
    def read(self, now_s: float) -> SensorStatus: ...

    def write(self, motor_power: bool, at_rest: bool, now_s: float) -> None:
        """Set the motor-power relay, if there is one. Slow work, such as reopening a bus, needs `at_rest`."""
