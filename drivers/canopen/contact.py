"""One contact with a drive, from its first answer until it is set up: who it is, and what it has kept."""

from collections.abc import Iterator

from drivers.canopen import limit_inputs, objects, setup
from drivers.canopen.frames import Entry, sdo_reply
from drivers.canopen.limit_inputs import LimitInputs
from drivers.canopen.setup import Step
from drivers.common.config import DriveConfig, doubt_about, motor_values
from drivers.common.health import Refusal
from drivers.common.odometer import Odometer
from drivers.protocols import DriveProblem

_IDENTITY = (objects.SERIAL_NUMBER, objects.VENDOR, objects.PRODUCT)


def why_aborted(step: Step, code: int) -> str:
    what = f"to tell {step.entry}" if step.write is None else f"{step.write} in {step.entry}"
    return f"refuses {what} (abort code {code:#010x}); check that it is an MCBL of the CO variant"


def why_doubled(node: int, serial_numbers: set[int]) -> str:
    numbers = " and ".join(map(str, sorted(serial_numbers)))
    return f"shares node {node} with another: the serial numbers {numbers} answer; give each its own node"


def doubts(config: DriveConfig, found: dict[Entry, int]) -> str:
    """On the motor's data that are not configured. Raises `Refusal` if no motor can have them."""
    sentences = []
    for each in motor_values(config):
        value = found.get(objects.MOTOR_DATA[each.command])
        if each.wanted is None and value is not None and (doubt := doubt_about(config, each, value)):
            if doubt.unusable:
                raise Refusal(doubt.cause)
            sentences.append(f"The {config.name} drive {doubt.cause}.")
    return " ".join(sentences)


class Contact:
    """Each stage is a list of transfers, made from the answers to the one before."""

    def __init__(self, config: DriveConfig, node: int, safety: dict[Entry, int]) -> None:
        self._config, self._node, self._safety = config, node, safety
        self.found: dict[Entry, int] = {}
        self._serial_numbers: set[int] = set()
        self._stage = 0
        self.identity = self.warning = ""

    def overhear(self, data: bytes) -> None:
        """Every SDO reply, asked for or not. Two drives with one node both answer."""
        if (reply := sdo_reply(data, objects.SERIAL_NUMBER, written=False)) and not reply.abort_code:
            self._serial_numbers.add(reply.value)

    def next_steps(self, odometer: Odometer, inputs: LimitInputs) -> list[Step]:
        """Empty at the end. Raises `Refusal`."""
        self._stage += 1
        if self._stage == 1:
            return [Step(objects.TARGET_RPM, write=0), *map(Step, _IDENTITY)]
        self._check_identity()
        if self._stage == 2:
            asked = (*objects.MARKS, *limit_inputs.ENTRIES, objects.FAULTS, objects.TEMPERATURE_C)
            return [*setup.motor_steps(self._config), *map(Step, asked)]
        if self._stage == 3:
            self.warning = doubts(self._config, self.found)
            return list(self._settings(odometer, inputs))
        return []

    def _check_identity(self) -> None:
        number, vendor, product = (self.found[entry] for entry in _IDENTITY)
        wanted, node = self._config.serial_number, self._node
        if len(self._serial_numbers) > 1:
            raise Refusal(why_doubled(node, self._serial_numbers), DriveProblem.WRONG_DRIVE)
        if (vendor, product) != (objects.FAULHABER, objects.MOTION_CONTROLLER):
            cause = (
                f"should be node {node}, but that is product {product} of vendor {vendor}; correct the node"
            )
            raise Refusal(cause, DriveProblem.WRONG_DRIVE)
        if wanted not in (None, str(number)):
            cause = f"should have serial number {wanted}, but node {node} has {number}; check the nodes"
            raise Refusal(cause, DriveProblem.WRONG_DRIVE)
        self.identity = f"MCBL CO {number}"

    def _settings(self, odometer: Odometer, inputs: LimitInputs) -> Iterator[Step]:
        yield from inputs.adopt(self.found)
        yield from setup.settings(setup.PLAIN_VALUES | self._safety)
        yield Step(objects.MODE_IN_FORCE, expect=objects.PROFILE_VELOCITY)
        yield from setup.pdo_steps(self._node)
        if odometer.broken or any(self.found[entry] != tag for entry, tag in mark_values(odometer).items()):
            odometer.draw_mark()
            yield from setup.settings(mark_values(odometer))


def mark_values(odometer: Odometer) -> dict[Entry, int]:
    return dict(zip(objects.MARKS, (odometer.corridor_tag, odometer.homing_tag()), strict=True))
