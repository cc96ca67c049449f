"""The server's and the panel's processes: started, restarted when they end, and never left behind."""

import asyncio
import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import structlog

from controller.runtime.link.messages import LinkEnd
from controller.runtime.process import notify

FIRST_DELAY_S = 0.2
MAX_DELAY_S = 10.0
STEADY_S = 30.0
"""A child that ran this long is restarted as if it had never failed before."""
GRACE_S = 3.0
_POLL_S = 0.2

log = structlog.get_logger()


class Children:
    def __init__(self) -> None:
        # Starting a process takes longer than a scan may, so a thread does it. It must be one that lasts: the
        # kernel ends a child when the thread that started it ends. It starts now, before the scan is pinned.
        self._starter = ThreadPoolExecutor(1, "starter")
        self._starter.submit(int).result()
        self._has_link: dict[subprocess.Popen[bytes], bool] = {}

    async def run(
        self,
        module: str,
        arguments: Sequence[str],
        *,
        link_end: LinkEnd | None = None,
        hangs: Callable[[], bool] = bool,
    ) -> int:
        """Run `python -m module` until it ends or `hangs`, and return its exit status. It gets `link_end`."""
        start = partial(self._start, module, arguments, link_end)
        try:
            process = await asyncio.get_running_loop().run_in_executor(self._starter, start)
        except OSError as error:
            log.error("cannot start a process", module=module, reason=str(error))
            return 1
        log.info("process started", module=module, pid=process.pid)
        while process.poll() is None:
            if hangs():
                log.error("process hangs, and is killed", module=module, pid=process.pid)
                process.kill()
            await asyncio.sleep(_POLL_S)
        del self._has_link[process]
        return process.returncode

    def close(self) -> None:
        """Ask all to end, and kill those that do not. This blocks, so the scan must be over."""
        self._starter.submit(int).result()
        for process, has_link in self._has_link.items():
            if not has_link:  # The others end when they have read their link to its end.
                process.terminate()
        give_up_s = time.monotonic() + GRACE_S
        for process in self._has_link:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(give_up_s - time.monotonic(), 0))
            process.kill()
            process.wait()
        self._starter.shutdown()

    def _start(
        self, module: str, arguments: Sequence[str], link_end: LinkEnd | None
    ) -> subprocess.Popen[bytes]:
        # -P: a folder named `controller` in the working directory is not this package.
        launcher = [sys.executable, "-P", "-m", "controller.runtime.process.launch", str(os.getpid())]
        try:
            process = subprocess.Popen(
                [*launcher, module, *arguments],
                stdin=subprocess.DEVNULL,
                pass_fds=[end.fileno() for end in link_end or ()],
                env={name: value for name, value in os.environ.items() if name not in notify.VARIABLES},
                # Ctrl-C must reach the scan alone: the server stays until the stop's outcome is known.
                start_new_session=True,
            )
        finally:
            if link_end:
                link_end.close()
        self._has_link[process] = link_end is not None
        return process


async def keep_running(name: str, run_once: Callable[[], Awaitable[int]]) -> None:
    """Run a child again whenever it ends, ever more slowly while it keeps failing."""
    delay_s = FIRST_DELAY_S
    while True:
        started_s = time.monotonic()
        status = await run_once()
        if time.monotonic() - started_s >= STEADY_S:
            delay_s = FIRST_DELAY_S
        log.error("process ended", name=name, status=status, restart_in_s=delay_s)
        await asyncio.sleep(delay_s)
        delay_s = min(2 * delay_s, MAX_DELAY_S)
