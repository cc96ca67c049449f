"""pyserial on ptys and loopback sockets, with an emulated drive at the far end in real time."""

import asyncio
import contextlib
import errno
import fcntl
import os
import pty
import select
import socket
import termios
import threading
import time
import tty
import types

import pytest
import serial
import serial.rfc2217

from drivers.common import serial_port
from drivers.common.config import DriveConfig
from drivers.common.serial_port import PortError, SerialPort, open_serial, write_now
from drivers.faulhaber import FaulhaberDrive, Line, run_line
from drivers.faulhaber.wire import BAUD_RATES
from drivers.protocols import DriveProblem
from simulator import Machine, load_parameters
from tests.drivers.faulhaber.bench import OFF, probe, turning
from tests.simulator.wires.waiting import wait_for

TIOCGEXCL = 0x80045440
SPEEDS = {getattr(termios, f"B{baud}"): baud for baud in BAUD_RATES}


class FarEnd(threading.Thread):
    """The tilt drive behind a pty, a socket or an RFC 2217 server."""

    def __init__(self, kind, link, baud=115200):
        super().__init__(daemon=True)
        self.machine = Machine(load_parameters({"stage_mm": 0.0, "wiring.baud": baud}))
        self.drive, self.kind, self.link = self.machine.drives["tilt"], kind, link
        self.done, self.heard, self.stack = threading.Event(), b"", contextlib.ExitStack()
        if kind == "pty":
            self.descriptor, self.slave = pty.openpty()
            self.stack.callback(os.close, self.descriptor)
            self.stack.callback(os.close, self.slave)
            tty.setraw(self.slave)
            link.symlink_to(os.ttyname(self.slave))
            self.stack.callback(link.unlink)
            self.url = str(link)
        else:
            self.server = self.stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            self.server.settimeout(20)
            self.url = f"{kind}://127.0.0.1:{self.server.getsockname()[1]}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.done.set()
        self.join()
        self.stack.close()

    def run(self):
        telnet = None
        if self.kind != "pty":
            peer = self.stack.enter_context(self.server.accept()[0])
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.descriptor = peer.fileno()
            if self.kind == "rfc2217":
                uart = self.stack.enter_context(serial.serial_for_url("loop://"))
                telnet = serial.rfc2217.PortManager(uart, types.SimpleNamespace(write=peer.sendall))
        port, started_s = self.machine.port("tilt"), time.monotonic()
        port.open()
        with contextlib.suppress(ConnectionError):
            while not self.done.is_set():
                readable = select.select([self.descriptor], [], [], 0.002)[0]
                self.machine.advance(max(0.0, time.monotonic() - started_s - self.machine.time_s))
                if readable:
                    data = os.read(self.descriptor, 1024)
                    if not data:
                        self.machine.advance(0.1)
                        return
                    if self.kind == "pty":
                        port.baud = SPEEDS[termios.tcgetattr(self.slave)[4]]
                    self.heard += data
                    port.write(b"".join(telnet.filter(data)) if telnet else data)
                if reply := port.read():
                    os.write(self.descriptor, reply)


class CountingLine(Line):
    polls = 0

    def poll(self, now_s):
        self.polls += 1
        super().poll(now_s)


@contextlib.asynccontextmanager
async def served(url):
    drive = FaulhaberDrive(DriveConfig("tilt", None, None, 4000, 430))
    line = CountingLine(SerialPort(url, 115200), 115200, [drive])
    task = asyncio.create_task(run_line(line, time.monotonic))

    async def until(demand, condition):
        async with asyncio.timeout(30):
            while not condition(status := drive.read(time.monotonic())):
                assert not task.done(), task.exception()
                # As an operator would, after a stall of this computer that was long enough to be a fault.
                drive.write(
                    demand if status.ready and int(time.monotonic() * 10) % 30 else OFF, time.monotonic()
                )
                await asyncio.sleep(0.01)
        return status

    try:
        yield line, until
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


@pytest.fixture
def link(tmp_path):
    return tmp_path / "m3-tilt"


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
@pytest.mark.parametrize("kind", ["pty", "socket", "rfc2217"])
async def test_a_drive_turns_both_ways_and_is_stopped_when_the_task_ends(kind, link):
    with FarEnd(kind, link) as far:
        async with served(far.url) as (_, until):
            await until(turning(500), lambda status: status.speed_rpm > 400 and far.drive.motor.rpm > 400)
            await until(turning(-500), lambda status: status.speed_rpm < -400 and far.drive.motor.rpm < -400)
        async with asyncio.timeout(20):
            while far.drive.settings["V"]:
                await asyncio.sleep(0.01)
    assert far.machine.truth().unfenced_commands == 0


async def test_a_port_that_comes_and_goes_is_followed_without_a_busy_loop(link):
    async with served(str(link)) as (line, until):
        status = await until(OFF, lambda status: status.problem)
        assert f"{link} does not exist" in status.detail
        for _ in range(2):
            with FarEnd("pty", link):
                await until(OFF, lambda status: status.ready)
            await until(OFF, lambda status: status.problem is DriveProblem.NO_LINK)
        polls, started_s = line.polls, time.monotonic()
        await asyncio.sleep(0.5)
        assert line.polls - polls <= 60 * (time.monotonic() - started_s)


async def test_a_defect_in_a_poll_ends_the_lines_task(link):
    line = Line(
        SerialPort(str(link), 115200), 115200, [FaulhaberDrive(DriveConfig("tilt", None, None, 1, 1))]
    )
    with pytest.raises(ZeroDivisionError):
        await asyncio.wait_for(run_line(line, lambda: 1 / 0), 30)


async def test_a_drive_at_another_rate_is_brought_to_the_configured_one(link):
    with FarEnd("pty", link, baud=9600) as far:
        async with served(far.url) as (_, until):
            await until(OFF, lambda status: status.ready)
    assert (far.drive.settings["BAUD"], far.drive.flash["BAUD"]) == (115200, 9600)


@pytest.mark.parametrize(("kind", "baud"), [("pty", 115200), ("pty", 9600), ("socket", 115200)])
def test_the_probe_finds_the_drive_and_its_rate_with_queries_alone(kind, baud, link):
    with FarEnd(kind, link, baud) as far:
        identity = probe(far.url, 115200, None)
    assert identity[:4] == ("MCBL3006S-RS", "451600103", "Version 3150.12B", baud)
    assert set(far.heard[:-1].split(b"\r")) == {b"GN", b"GTYP", b"GSER", b"VER"}  # and no lone CR


def test_the_probe_says_when_a_node_is_silent(link):
    with (
        FarEnd("socket", link) as far,
        pytest.raises(PortError, match="Node 77 does not answer on socket://"),
    ):
        probe(far.url, 115200, 77)


def test_a_port_in_use_is_refused(link):
    with (
        FarEnd("pty", link),
        open_serial(str(link), 115200),
        pytest.raises(PortError, match="is in use; stop"),
    ):
        open_serial(str(link), 115200)


@pytest.mark.parametrize("real", [True, False], ids=["a real port", "a pseudo-terminal"])
def test_the_kernel_keeps_other_programs_off_a_real_port(real, link, monkeypatch):
    if real:
        monkeypatch.setattr(serial_port, "_PSEUDO_TERMINAL_MAJORS", ())
    with FarEnd("pty", link), open_serial(str(link), 115200) as port:
        assert any(fcntl.ioctl(port.fileno(), TIOCGEXCL, bytes(4))) == real


def test_a_socket_sends_each_command_at_once(link):
    with FarEnd("socket", link) as far, open_serial(far.url, 115200) as port:
        assert port._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
@pytest.mark.parametrize("kind", ["pty", "socket", "rfc2217"])
def test_a_full_buffer_is_an_error_and_no_wait(kind, link):
    with FarEnd(kind, link) as far, open_serial(far.url, 115200) as port:
        far.done.set()
        far.join()
        with pytest.raises(PortError, match="takes no more bytes"):
            for _ in range(1_000_000):
                write_now(port, b"V3000\r" * 100)


def test_a_port_that_is_closed_while_it_opens_is_let_go_and_one_that_goes_away_says_so(link):
    def opened():
        with contextlib.suppress(OSError):
            return port.open() is None

    port = SerialPort(str(link), 115200)
    with FarEnd("pty", link):
        with contextlib.suppress(BlockingIOError):
            port.open()
        port.close()
        wait_for(opened)
        port.open()
    with pytest.raises(PortError, match="has gone away; check its adapter"):
        port.write(b"V0\r")
    with pytest.raises(PortError, match="has gone away"):
        port.baud = 9600
    port.close()


def test_a_missing_permission_names_the_group(link, monkeypatch):
    def deny(path, *_):  # file modes do not hold root back
        raise PermissionError(errno.EACCES, "Permission denied", path)

    with monkeypatch.context() as patch, pytest.raises(PortError, match="dialout"):
        patch.setattr(os, "open", deny)
        open_serial(str(link), 115200)


def test_other_bad_ports_get_one_line_with_the_fix(link, tmp_path):
    (tmp_path / "file").touch()
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        cases = {
            str(link): "does not exist; plug the adapter in",
            str(tmp_path / "file"): "check that it is a serial port",
            "sokket://127.0.0.1:1": "check the address",
            "socket://": "check the address",
            f"socket://127.0.0.1:{unlistening.getsockname()[1]}": "refuses the connection",
        }
        for url, words in cases.items():
            with pytest.raises(PortError, match=words) as caught:
                open_serial(url, 115200)
            assert str(caught.value).startswith(url) and "\n" not in str(caught.value)


def test_a_write_that_is_cut_short_is_an_error():
    port = types.SimpleNamespace(
        write=lambda data: len(data) - 1, reset_output_buffer=lambda: None, port="cut"
    )
    with pytest.raises(OSError):
        write_now(port, b"V3000\r")
