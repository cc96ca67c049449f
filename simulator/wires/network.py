"""The chain's end of the Ethernet cable, and a veth pair to be that cable."""

import contextlib
import os
import shutil
import socket
import subprocess
from collections.abc import Iterator

from simulator.errors import SimulatorError

_ETHERCAT = 0x88A4
_MAX_BACKLOG = 1000


class Card:
    """EtherCAT frames on a network card."""

    def __init__(self, interface: str) -> None:
        cards = [name for _, name in socket.if_nameindex()]
        if interface not in cards:
            raise SimulatorError(f"There is no network card {interface!r}: name one of {', '.join(cards)}.")
        try:
            # Protocol 0 receives nothing, from any card, until the socket is bound.
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        except PermissionError:
            raise SimulatorError(
                f"No permission for raw frames on {interface}: run as root, or with CAP_NET_RAW."
            ) from None
        self._socket.bind((interface, _ETHERCAT))
        self._socket.setblocking(False)

    def fileno(self) -> int:
        return self._socket.fileno()

    def newest_frame(self) -> bytes | None:
        """Real terminals queue nothing, so frames that piled up while this process stalled are lost."""
        frame = None
        with contextlib.suppress(OSError):  # nothing more, or the link is down
            for _ in range(_MAX_BACKLOG):
                frame = self._socket.recv(2048)
        return frame

    def send(self, frame: bytes) -> None:
        with contextlib.suppress(OSError):  # the link is down
            self._socket.send(frame)

    def close(self) -> None:
        self._socket.close()


@contextlib.contextmanager
def veth_pair(master_end: str, chain_end: str, *, master_up: bool = True) -> Iterator[None]:
    """The names must be the caller's own: a pair that a killed run left behind is replaced."""
    with contextlib.suppress(SimulatorError):
        _ip("delete", "dev", master_end, "type", "veth")
    _ip("add", "name", master_end, "type", "veth", "peer", "name", chain_end)
    try:
        # A new network namespace starts with its loopback down, and the controller listens there.
        for interface in [chain_end, "lo"] + [master_end] * master_up:
            _ip("set", "dev", interface, "up")
        yield
    finally:
        with contextlib.suppress(SimulatorError):
            _ip("delete", "dev", master_end)


def _ip(*arguments: str) -> None:
    program = shutil.which("ip", path=os.environ.get("PATH", "") + ":/usr/sbin:/sbin")
    if program is None:
        raise SimulatorError("The bench needs the program `ip` to make its network cable: install iproute2.")
    result = subprocess.run([program, "link", *arguments], capture_output=True, text=True, check=False)
    if result.returncode:
        cause = " ".join(result.stderr.split())
        raise SimulatorError(f"Cannot make a veth pair ({cause}): run as root, or inside `unshare -rn`.")
