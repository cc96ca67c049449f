import errno
import os
import socket

import pytest
from structlog.testing import capture_logs

from controller.runtime.process.notify import Notifier
from controller.runtime.scan import tuning
from controller.runtime.scan.timing import Pace


def test_lateness_does_not_add_up():
    pace = Pace(0.01, 100.0, virtual=False)
    for _ in range(1000):
        pace.scanned(pace.deadline_s + 0.004, pace.deadline_s + 0.005)
    assert pace.deadline_s == pytest.approx(110.0)
    assert pace.statistics(110.0) == pytest.approx((1000, 0, 0.001, 0.001, 0.004, 0.004, 0.004))


def test_a_stall_is_counted_and_not_made_up_in_a_burst():
    pace = Pace(0.01, 0.0, virtual=False)
    pace.scanned(2.005, 2.006)
    assert (pace.missed, pace.deadline_s) == (200, pytest.approx(2.01))


def test_the_virtual_clock_falls_behind_and_misses_nothing():
    pace = Pace(0.001, 0.0, virtual=True)
    pace.scanned(2.0, 2.0)
    assert pace.missed == 0
    assert 1.9 < pace.deadline_s < 2.0


def refuse(*_):
    raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))


@pytest.mark.parametrize("permitted", [True, False])
def test_each_measure_is_taken_or_its_refusal_logged(monkeypatch, permitted):
    calls = []
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 3})
    for name in ("sched_setaffinity", "sched_setscheduler"):
        monkeypatch.setattr(os, name, (lambda _, value, *__: calls.append(value)) if permitted else refuse)
    with capture_logs() as lines:
        tuning.pin_to_processor()
        tuning.take_realtime_priority()
    assert calls == [{3}, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK] * permitted
    assert [line["log_level"] for line in lines] == ["info" if permitted else "warning"] * 2


@pytest.mark.parametrize("abstract", [False, True])
@pytest.mark.parametrize(
    ("watchdog_pid", "feeds"), [(os.getpid(), 4), (os.getpid() + 1, 0)], ids=["us", "other"]
)
def test_systemd_hears_of_start_scans_and_end(tmp_path, monkeypatch, abstract, watchdog_pid, feeds):
    monkeypatch.chdir(tmp_path)
    address = f"@m3-test-{os.getpid()}" if abstract else "notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address.replace("@", "\0"))
        systemd.settimeout(10)
        watchdog = {"WATCHDOG_USEC": "1000000", "WATCHDOG_PID": str(watchdog_pid)}
        notifier = Notifier({"NOTIFY_SOCKET": address, **watchdog})
        notifier.ready()
        for scan in range(100):
            notifier.scanned(scan / 100)
        notifier.stopping()
        expected = [b"READY=1", *[b"WATCHDOG=1"] * feeds, b"STOPPING=1"]
        assert [systemd.recv(100) for _ in expected] == expected
        for _ in range(2000):  # A manager that no longer reads must not block the scan.
            notifier.ready()
