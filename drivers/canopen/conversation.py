"""A slow, blocking talk with the drives, for the commands that run while the controller does not.

It only reads, so it needs no change of any node's state.
"""

import contextlib
import time
from collections.abc import Iterator

from drivers.canopen import objects
from drivers.canopen.contact import why_aborted, why_doubled
from drivers.canopen.frames import SDO_REPLY, Adapter, Entry, Frame, is_a_masters, sdo_reply, sdo_request
from drivers.canopen.network import LISTEN_S, OTHER_MASTER, why_silent
from drivers.canopen.setup import Step
from drivers.common.serial_port import PortError

_OPEN_S = 15.0
_WAIT_S, _TRIES = 0.15, 3
_POLL_S = 0.001

PARAMETERS = {
    "KN": (objects.MOTOR_DATA["KN"], "motor: speed constant, rpm/V"),
    "RM": (objects.MOTOR_DATA["RM"], "motor: resistance, mΩ"),
    "POLNUM": (objects.MOTOR_DATA["POLNUM"], "motor: poles"),
    "POR": (objects.MOTOR_DATA["POR"], "speed loop: gain"),
    "I": (objects.MOTOR_DATA["I"], "speed loop: integral"),
    "LPC": (objects.PEAK_MA, "peak current, mA"),
    "LCC": (objects.CONTINUOUS_MA, "continuous current, mA"),
    "SP": (objects.TOP_RPM, "top speed, rpm"),
    "AC": (objects.ACCELERATION, "acceleration, turns/s²"),
    "DEC": (objects.DECELERATION, "braking, turns/s²"),
    "quick stop": (objects.QUICK_STOP_RAMP, "its braking, turns/s²"),
    "LL+": (objects.LIMITS[1], "upper position limit, counts"),
    "LL-": (objects.LIMITS[-1], "lower position limit, counts"),
    "APL": (objects.LIMITS_ON, "the limits act in velocity mode"),
    "mode": (objects.MODE_IN_FORCE, "3 is profile velocity"),
    "polarity": (objects.POLARITY, "192 reverses position and speed"),
    "negative": (objects.NEGATIVE_INPUTS, "inputs that block the negative way"),
    "positive": (objects.POSITIVE_INPUTS, "inputs that block the positive way"),
    "HP": (objects.INPUT_POLARITY, "inputs that are active when high"),
    "fault mask": (objects.FAULT_MASK, "errors that lead to the fault state; 256 is the heartbeat"),
    "heartbeat": (objects.WATCHED_HEARTBEAT, "65536 times the node that is watched, plus the time in ms"),
    "guard time": (objects.GUARD_TIME_MS, "of node guarding, ms"),
}
"""Where the RS-232 drive has the same parameter, under its name."""


class Conversation:
    """Every method raises `PortError`."""

    def __init__(self, adapter: Adapter, kbit_s: int) -> None:
        self._adapter, self._kbit_s = adapter, kbit_s

    def listen(self, seconds: float) -> Iterator[Frame]:
        give_up_s = time.monotonic() + seconds
        while time.monotonic() < give_up_s:
            for frame in self._adapter.receive():
                if is_a_masters(frame[0]):
                    raise PortError(f"The drives are left alone: {OTHER_MASTER}")
                yield frame
            time.sleep(_POLL_S)

    def answers(self, node: int) -> bool:
        return bool(self._serial_numbers(node))

    def why_silent(self) -> str:
        """If no node answers."""
        self._adapter.errors()
        list(self.listen(_WAIT_S))
        return why_silent(self._adapter.errors(), self._kbit_s)

    def identify(self, node: int) -> str:
        """The drive's serial number."""
        numbers = self._serial_numbers(node)
        if not numbers:
            raise PortError(f"Node {node} does not answer; check the drive's power, cable, node and bit rate")
        if len(numbers) > 1:
            raise PortError(f"It {why_doubled(node, numbers)}")
        vendor, product = self.read(node, objects.VENDOR), self.read(node, objects.PRODUCT)
        if (vendor, product) != (objects.FAULHABER, objects.MOTION_CONTROLLER):
            raise PortError(f"Node {node} is product {product} of vendor {vendor}, and no Faulhaber drive")
        return str(numbers.pop())

    def parameters(self, node: int) -> dict[str, int]:
        return {name: self.read(node, entry) for name, (entry, _) in PARAMETERS.items()}

    def read(self, node: int, entry: Entry) -> int:
        for _ in range(_TRIES):
            for value in self._replies(node, entry):
                return value
        raise PortError(f"Node {node} does not answer for {entry}; check its power and its cable")

    def _serial_numbers(self, node: int) -> set[int]:
        """It waits for a second answer, which shows two drives with one node."""
        for _ in range(_TRIES):
            if numbers := set(self._replies(node, objects.SERIAL_NUMBER)):
                break
        return numbers

    def _replies(self, node: int, entry: Entry) -> Iterator[int]:
        self._adapter.send([sdo_request(node, entry, None)])
        for identifier, data in self.listen(_WAIT_S):
            if identifier == SDO_REPLY + node and (reply := sdo_reply(data, entry, written=False)):
                if reply.abort_code:
                    raise PortError(f"Node {node} {why_aborted(Step(entry), reply.abort_code)}")
                yield reply.value


@contextlib.contextmanager
def conversation(adapter: Adapter, kbit_s: int) -> Iterator[Conversation]:
    with contextlib.closing(adapter):
        give_up_s = time.monotonic() + _OPEN_S
        while True:
            try:
                adapter.open()
                break
            except BlockingIOError:
                if time.monotonic() > give_up_s:
                    raise PortError(f"The CAN adapter did not open in {_OPEN_S:g} s; check it") from None
                time.sleep(_POLL_S)
        bus = Conversation(adapter, kbit_s)
        list(bus.listen(LISTEN_S))
        yield bus
