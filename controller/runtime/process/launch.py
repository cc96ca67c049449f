"""Runs a module that dies with its parent, unprivileged. Arguments: PARENT_PID MODULE [ARGUMENT]..."""

import ctypes
import os
import runpy
import signal
import sys

_PR_SET_PDEATHSIG, _PR_SET_NO_NEW_PRIVS = 1, 38
_CAPABILITY_VERSION = 0x20080522
_CHOWN, _DAC_OVERRIDE, _FOWNER, _NET_BIND_SERVICE = 0, 1, 3, 10
_KEPT = 1 << _CHOWN | 1 << _DAC_OVERRIDE | 1 << _FOWNER | 1 << _NET_BIND_SERVICE
"""The service has none of these. Root needs them to reach others' folders, and a panel to use port 80."""

_libc = ctypes.CDLL(None, use_errno=True)


def _call(function: str, *arguments: object) -> None:
    if getattr(_libc, function)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), f"{function} failed")


def _prctl(option: int, value: int) -> None:
    _call("prctl", option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def drop_capabilities() -> None:
    """For good: what faces the network must not reach the bus. Each thread has its own, so this is first."""
    header = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION, 0)
    sets = (ctypes.c_uint32 * 6)()  # effective, permitted, inheritable: the low halves, then the high
    _call("capget", header, sets)
    # With nothing inheritable, the kernel empties the ambient set too.
    _call("capset", header, (ctypes.c_uint32 * 6)(sets[0] & _KEPT, sets[1] & _KEPT))
    _prctl(_PR_SET_NO_NEW_PRIVS, 1)


def die_with_parent(parent_pid: int) -> None:
    """The kernel does it, so it holds after `kill -9` of the parent, and for a child that hangs."""
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent_pid:  # It died before the request was in place.
        sys.exit(1)


if __name__ == "__main__":
    drop_capabilities()
    die_with_parent(int(sys.argv[1]))
    sys.argv = sys.argv[2:]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
