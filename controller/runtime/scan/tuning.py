"""What makes the scan punctual. Each measure is optional: where it is not permitted, the log says so."""

import gc
import os
import sys

import structlog

PRIORITY = 40
"""Below the kernel's interrupt threads (50), which carry the scan's own serial and network traffic."""
_SWITCH_INTERVAL_S = 0.0005

log = structlog.get_logger()


def freeze_collector() -> None:
    """Hide all that the start has built from the garbage collector, so that its passes stay short."""
    gc.collect()
    gc.freeze()
    # A helper thread that holds the interpreter hands it back after this long, rather than 5 ms.
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    log.info("garbage collector frozen", objects=gc.get_freeze_count())


def pin_to_processor() -> None:
    """Keep the calling thread on the last processor it may use. Threads that already run stay free."""
    allowed = os.sched_getaffinity(0)
    # A real-time thread on one of two processors is better left free to take the idle one.
    if len(allowed) < 3:
        log.info("scan not pinned", reason="fewer than three processors")
        return
    try:
        os.sched_setaffinity(0, {max(allowed)})
    except OSError as error:
        log.warning("scan not pinned", reason=error.strerror)
    else:
        log.info("scan pinned", processor=max(allowed))


def take_realtime_priority() -> None:
    """For the calling thread alone: nothing that it starts inherits the priority."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(PRIORITY))
    except OSError as error:
        fix = f"grant CAP_SYS_NICE, or an rtprio limit of {PRIORITY}"
        log.warning("scan runs at normal priority", reason=error.strerror, fix=fix)
    else:
        log.info("scan runs at real-time priority", policy="SCHED_FIFO", priority=PRIORITY)
