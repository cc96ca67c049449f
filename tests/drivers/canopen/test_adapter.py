"""The adapters. `slcan` is tried on a pseudo-terminal; SocketCAN only with a stand-in for its socket."""

import contextlib
import errno
import os
import tty

import can
import pytest

from drivers.canopen.adapter import adapter_for
from drivers.common.serial_port import PortError
from tests.simulator.wires.waiting import wait_for


def opened(adapter):
    def attempt():
        with contextlib.suppress(BlockingIOError):
            return adapter.open() is None

    wait_for(attempt)
    return contextlib.closing(adapter)


@pytest.fixture
def slcan():
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    with opened(adapter_for(f"slcan:{os.ttyname(theirs)}", 500)) as adapter:
        adapter.wire, adapter.device = ours, os.ttyname(theirs)
        yield adapter
    os.close(ours)
    os.close(theirs)


def test_slcan_sets_the_bit_rate_and_keeps_a_second_program_out(slcan):
    slcan.send([(0x80, b""), (0x603, b"\x40\xab")])
    heard = bytearray()
    wait_for(lambda: heard.extend(os.read(slcan.wire, 100)) or heard.endswith(b"t0800\rt603240AB\r"))
    assert heard.startswith(b"C\rS6\r")
    with pytest.raises(PortError, match="in use"):
        opened(adapter_for(f"slcan:{slcan.device}", 250))


def test_slcan_takes_whole_frames_only(slcan):
    frames = []
    for piece in (
        b"z\r\at1812AA",
        b"BB\rt1832AA\rt18\xff1AA\rtXYZ0\rt\rFZZ\rT000001811AA\rr1810\r",
        b"t7031001A2B\r",
    ):
        os.write(slcan.wire, piece)
        frames += slcan.receive()
    wait_for(lambda: frames.extend(slcan.receive()) or len(frames) > 1)
    assert frames == [(0x181, b"\xaa\xbb"), (0x703, b"\x00")]


def test_slcan_never_waits_for_an_adapter_that_takes_nothing(slcan):
    with pytest.raises(PortError, match="takes no more bytes"):
        for _ in range(100_000):
            slcan.send([(0x203, bytes(8))])


class Socket:
    def __init__(self):
        self.messages, self.error = [], None

    def recv(self, timeout):
        assert timeout == 0
        return self.messages.pop(0) if self.messages else None

    def send(self, message, timeout):
        assert (timeout, message.is_extended_id) == (0, False)
        if self.error:
            raise can.CanOperationError("Failed to transmit", self.error)
        self.messages.append(message)

    def shutdown(self):
        pass


def test_socketcan_reads_error_frames_and_tells_a_full_queue_from_a_lost_interface(monkeypatch):
    socket = Socket()
    monkeypatch.setattr(can, "Bus", lambda *_, **__: socket)
    with opened(adapter_for("socketcan:can7", 250)) as adapter:
        for identifier, errors in ((0xA8, "no_acknowledgement"), (0x88, "bus_errors"), (0x40, "bus_off")):
            socket.messages.append(can.Message(arbitration_id=identifier, is_error_frame=True))
            assert (adapter.receive(), adapter.errors()) == ([], errors)
        adapter.send([(0x181, b"\x01")])
        assert (adapter.receive(), adapter.errors()) == ([(0x181, b"\x01")], "")
        socket.error = errno.ENOBUFS
        adapter.send([(0x80, b"")])
        socket.error = errno.ENETDOWN
        with pytest.raises(PortError, match="can7 is down; run: ip link set can7 up"):
            adapter.send([(0x80, b"")])


def test_a_socketcan_interface_that_is_not_there_is_named():
    with pytest.raises(PortError, match=r"interface m3-none (does not exist|needs SocketCAN)"):
        adapter_for("socketcan:m3-none", 250).open()


def test_slcan_asks_once_for_its_flags_and_tells_them_until_a_frame_arrives(slcan):
    for line, errors in ((b"F20\r", "no_acknowledgement"), (b"F84\r", "bus_errors"), (b"F00\rt7030\r", "")):
        slcan.errors()
        os.write(slcan.wire, line)
        wait_for(lambda errors=errors: (slcan.receive(), slcan.errors())[1] == errors)
    slcan.send([(0x80, b"")])
    heard = bytearray()
    wait_for(lambda: heard.extend(os.read(slcan.wire, 100)) or heard.endswith(b"t0800\r"))
    assert heard.count(b"F\r") == 4


@pytest.mark.parametrize("port", ["socketcan:can7", "slcan:/dev/m3-none"])
def test_an_adapter_that_is_not_open_says_so_and_may_be_closed(port):
    adapter = adapter_for(port, 250)
    adapter.close()
    with pytest.raises(PortError, match="is not open"):
        adapter.receive()


def test_socketcan_passes_over_other_protocols_and_takes_a_flood_in_parts(monkeypatch):
    socket = Socket()
    monkeypatch.setattr(can, "Bus", lambda *_, **__: socket)
    with opened(adapter_for("socketcan:can7", 250)) as adapter:
        adapter.open()
        socket.messages.append(can.Message(arbitration_id=0x181, is_extended_id=True))
        adapter.send([(0x181, b"")] * 250)
        assert [len(adapter.receive()) for _ in range(3)] == [199, 51, 0]
