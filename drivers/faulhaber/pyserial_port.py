"""Opening, writing and closing a pyserial port, without its traps."""

import contextlib
import errno
import fcntl
import os
import select
import socket
import struct
import termios

import serial

_IN_USE = "is in use; stop the other controller or terminal program"
_MISSING = "does not exist; plug the adapter in, or correct the port (ls /dev/serial/by-id)"
_CAUSES: dict[int | None, str] = {
    errno.ENOENT: _MISSING,
    errno.ENODEV: _MISSING,
    errno.ENXIO: _MISSING,
    errno.EACCES: "may not be opened by this user; add the user to the dialout group and log in again",
    errno.EAGAIN: _IN_USE,
    errno.EBUSY: _IN_USE,
    errno.ECONNREFUSED: "refuses the connection; check the device server's port, and that it is free",
}
_PSEUDO_TERMINAL_MAJORS = range(136, 144)
_CLOSE_WITHOUT_SENDING = struct.pack("ii", 1, 0)


class PortError(OSError):
    """One line that names the cause and the fix."""


def open_serial(url: str, baud: int) -> serial.Serial:
    """Open a port for this process alone. It may block for seconds; its reads, and `write_now`, do not."""
    try:
        port = serial.serial_for_url(url, baud, timeout=0, exclusive=True)
    except (OSError, ValueError) as error:
        code = getattr(error, "errno", None) or getattr(error.__context__, "errno", None)
        hint = "check the address and the network" if "://" in url else "check that it is a serial port"
        raise PortError(f"{url} {_CAUSES.get(code, f'cannot be opened ({error}); {hint}')}") from error
    # Without this an FTDI adapter holds each answer back for 16 ms. Other ports have no such setting.
    with contextlib.suppress(AttributeError, ValueError, NotImplementedError):
        port.set_low_latency_mode(True)
    with contextlib.suppress(OSError):
        if connection := _connection(port):
            # Nagle's algorithm holds a stop back for 40 ms if the command before it drew no reply.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif os.major(os.fstat(port.fileno()).st_rdev) not in _PSEUDO_TERMINAL_MAJORS:
            # pyserial's lock binds only programs that ask for it. On a pseudo-terminal, this one would
            # outlast a killed controller, and keep the next one out.
            fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
    return port


def write_now(port: serial.Serial, data: bytes) -> None:
    """Raises `OSError` if there is no room. pyserial's own `write` would spin or block until there is."""
    connection = _connection(port)
    try:
        if connection and not select.select((), (connection,), (), 0)[1]:
            raise BlockingIOError
        # The drives' ASCII needs none of RFC 2217's escapes.
        written = (
            os.write((connection or port).fileno(), data)
            if connection or hasattr(port, "fd")
            else port.write(data)
        )
        if written != len(data):
            raise BlockingIOError
    except BlockingIOError:
        # What is waiting holds old speeds, which must not reach the drive when the line comes back.
        with contextlib.suppress(OSError, termios.error):
            if connection:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _CLOSE_WITHOUT_SENDING)
            else:
                port.reset_output_buffer()
        raise PortError(f"{port.port} takes no more bytes; check its adapter or its device server") from None


def _connection(port: serial.Serial) -> socket.socket | None:
    """pyserial has no public name for the socket behind a URL."""
    return getattr(port, "_socket", None)
